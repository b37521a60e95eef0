//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
)

// directRows is one run of a plan.
type directRows struct {
	ctx *sql.Context
	*direct
	args []sqlplan.Argument
	// picks, unless it is nil, chooses the rows to send.
	picks func(cells) (bool, error)
}

// each calls f for each row of the plan's result. The values last until f returns.
func (r *directRows) each(f func(cells) error) error {
	s := sessionOf(r.ctx)
	values := make([]value.Value, len(r.args))
	for i, arg := range r.args {
		values[i] = arg.Value
	}
	// A query of no table begins no transaction.
	var tx backend.Txn
	if len(r.tables) > 0 {
		own, err := s.open()
		if err != nil {
			return err
		}
		defer own.watch(r.ctx, true)()
		tx = own.Txn
	}
	var stream vector.Stream
	var err error
	if r.split == nil {
		_, stream, err = tx.Query(r.text, values)
	} else {
		stream, err = s.front.local.Query(r.ctx, tx, r.split, values)
	}
	if err != nil {
		return s.failQuery(err)
	}
	defer stream.Close()
	var batch *vector.Batch
	var at int
	row := func(place int) value.Value { return batch.Columns[place].Value(at) }
	for {
		if batch, err = stream.Next(); batch == nil {
			return s.failQuery(err)
		}
		for at = batch.NextLive(0); at >= 0 && err == nil; at = batch.NextLive(at + 1) {
			err = f(row)
		}
		if err = cmp.Or(err, r.ctx.Err()); err != nil {
			return err
		}
	}
}

// failQuery is fail that leaves it to be seen that something is not supported.
func (s *Session) failQuery(err error) error {
	if errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return s.fail(err)
}
