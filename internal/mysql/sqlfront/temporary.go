//go:build gms_pure_go

package sqlfront

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/row"
)

// A temporary table is a KiVi table whose stored name starts with an id of its session. The session holds a lease on that id, so that the
// tables of a front that has crashed can be found and dropped.
const (
	temporaryMark   = "#"
	temporaryPrefix = reservedPrefix + temporaryMark

	leaseLife    = 24 * time.Hour
	leaseRenewal = time.Hour
)

// temporaries has the temporary tables of a session.
type temporaries struct {
	id string
	// prefixes has what precedes the name that each would be stored by if it were not temporary, by that name in lower case.
	prefixes map[string]string
	made     int
	// dropped has those that are still stored, since a transaction can't commit once a table that it has written to is gone.
	dropped []*row.Format
	// stopRenewing returns once the lease is no longer written.
	stopRenewing func()
}

func (t *temporaries) prefix() string { return temporaryPrefix + t.id + "/" }

func (c *cachedDefinition) temporary() bool { return strings.HasPrefix(c.Format.Name, temporaryPrefix) }

// prefixOf returns the prefix of a table's stored name. A temporary table hides any other.
func (d *database) prefixOf(s *Session, name string) string {
	if t := s.temporaries; t != nil {
		return t.prefixes[strings.ToLower(d.prefix+name)] + d.prefix
	}
	return d.prefix
}

// createTemporary sets the open transaction aside. That would otherwise see the table before it has its indexes, and then fail to commit.
func (b builder) createTemporary(ctx *sql.Context, n *plan.CreateTable, outer sql.Row) (sql.RowIter, error) {
	s := sessionOf(ctx)
	if at := slices.IndexFunc(n.Indexes(), (*sql.IndexDef).IsPrimary); at >= 0 {
		s.statement.primary = n.Indexes()[at].Columns
	}
	tx, mark := s.tx, s.statement.mark
	s.tx = nil
	defer func() {
		s.rollback()
		s.tx, s.statement.mark = tx, mark
	}()
	return b.buildByEngine(ctx, n, outer)
}

// CreateTemporaryTable implements sql.TemporaryTableCreator.
func (d *database) CreateTemporaryTable(ctx *sql.Context, name string, columns sql.PrimaryKeySchema, collation sql.CollationID) error {
	s := sessionOf(ctx)
	if d.prefixOf(s, name) != d.prefix {
		return sql.ErrTableAlreadyExists.New(name)
	}
	if s.temporaries == nil {
		if err := changeSchema(ctx, func() error { return s.takeLease(ctx) }); err != nil {
			return err
		}
	}
	s.temporaries.made++
	prefix := s.temporaries.prefix() + strconv.Itoa(s.temporaries.made) + "/"
	err := d.create(ctx, prefix+d.prefix+name, columns, s.statement.primary, collation, "")
	if err == nil {
		s.temporaries.prefixes[strings.ToLower(d.prefix+name)] = prefix
	}
	return err
}

// forget is told the stored name of each table that the session drops.
func (t *temporaries) forget(stored string) {
	if t != nil {
		maps.DeleteFunc(t.prefixes, func(_, prefix string) bool { return strings.HasPrefix(stored, prefix) })
	}
}

// purgeTemporaries removes the dropped tables, between transactions. One that stays goes with the session.
func (s *Session) purgeTemporaries(ctx context.Context) {
	if t := s.temporaries; t != nil && s.tx == nil {
		for _, format := range t.dropped {
			_ = s.front.dropTable(sql.NewContext(ctx, sql.WithSession(s)), format)
		}
		t.dropped = nil
	}
}

func (s *Session) takeLease(ctx *sql.Context) error {
	f, id := s.front, rand.Text()
	if err := f.dropAbandoned(ctx); err != nil {
		return err
	}
	if err := f.renewLease(ctx, id); err != nil {
		return err
	}
	lifetime, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-lifetime.Done():
				return
			case <-time.After(leaseRenewal):
				// There are many more attempts before the lease ends.
				_ = f.renewLease(lifetime, id)
			}
		}
	}()
	s.temporaries = &temporaries{id: id, prefixes: map[string]string{}, stopRenewing: func() {
		cancel()
		<-stopped
	}}
	return nil
}

func (f *Front) renewLease(ctx context.Context, id string) error {
	end := strconv.FormatInt(time.Now().Add(leaseLife).Unix(), 10)
	return f.updateSystem(ctx, func(tx *kivi.Txn) error { return tx.Put(systemTable, leaseKind, id, end) })
}

// dropAbandoned drops the temporary tables whose leases have ended.
func (f *Front) dropAbandoned(ctx *sql.Context) error {
	leases, err := f.systemEntries(ctx, leaseKind)
	for _, lease := range leases {
		if end, _ := strconv.ParseInt(lease.value, 10, 64); end < time.Now().Unix() && err == nil {
			err = f.endLease(ctx, &temporaries{id: lease.name})
		}
	}
	return err
}

func (f *Front) endLease(ctx *sql.Context, t *temporaries) error {
	if err := f.dropTables(ctx, func(stored string) bool { return strings.HasPrefix(stored, t.prefix()) }); err != nil {
		return err
	}
	return f.updateSystem(ctx, func(tx *kivi.Txn) error { return tx.Delete(systemTable, leaseKind, t.id) })
}

// Disconnect ends a session that has temporary tables, before the engine does. That would hold a lock on all sessions meanwhile, and a
// server that stops would not wait for it.
func (s *Session) Disconnect() {
	if s.temporaries != nil {
		s.SessionEnd()
	}
}

// dropTemporaries ignores a failure, since the tables are then dropped when their lease has ended.
func (s *Session) dropTemporaries() {
	const timeout = 10 * time.Second
	if t := s.temporaries; t != nil {
		ctx, cancel := context.WithTimeout(context.Background(), timeout)
		defer cancel()
		s.temporaries = nil
		t.stopRenewing()
		_ = s.front.endLease(sql.NewContext(ctx, sql.WithSession(s)), t)
	}
}
