//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/secure"
	"github.com/kivi-engine/kivi/internal/sqltable"
	"github.com/kivi-engine/kivi/internal/value"
)

// A front reserves AUTO_INCREMENT values in blocks, which grow while they are used up quickly. A block lapses
// soon, so that values rise across fronts, and get past those that were written in other ways.
const (
	blockLife    = time.Second
	largestBlock = 4096
)

// counter is a front's part of a sqltable.Counter.
type counter struct {
	mu sync.Mutex
	// next is above all that the front has given out or seen. The values from there up to end are its own.
	next, end uint64
	size      uint64
	reserved  time.Time
}

func (f *Front) counterOf(d *sqltable.Definition) *counter {
	c, ok := f.counters.Load(d.Counter)
	if !ok {
		c, _ = f.counters.LoadOrStore(d.Counter, &counter{next: max(d.Counter.Start, 1)})
	}
	return c.(*counter)
}

func counterKey(c sqltable.Counter) string { return strconv.FormatInt(c.ID, 10) }

func autoColumn(d *sqltable.Declaration) *sqltable.Column {
	if i := slices.IndexFunc(d.Columns, func(c *sqltable.Column) bool { return c.AutoIncrement }); i >= 0 {
		return d.Columns[i]
	}
	return nil
}

// storedEnd returns the end of the last block that any front has reserved.
func storedEnd(tx *kivi.Txn, c sqltable.Counter) (uint64, error) {
	r, err := tx.Get(systemTable, counterKind, counterKey(c))
	if absent(err) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return strconv.ParseUint(r.Text(2), 10, 64)
}

// free returns the first value that is neither in the table nor in another front's block.
func (c *counter) free(tx *kivi.Txn, d *sqltable.Definition) (uint64, error) {
	first := c.next
	if end, err := storedEnd(tx, d.Counter); err != nil {
		return 0, err
	} else if end != c.end {
		first = max(first, end)
	}
	column := quoted(autoColumn(&d.Declaration).Name)
	highest, err := tx.Query("SELECT CAST(" + column + " AS BIGINT) FROM " + quoted(d.Format.Name) + " ORDER BY " + column + " DESC LIMIT 1")
	if err != nil {
		return 0, err
	}
	if highest.Next() {
		first = max(first, uint64(max(highest.Row().Int64(0), 0))+1)
	}
	return first, errors.Join(highest.Err(), highest.Close())
}

// take gives out a value. With renew it does not trust its block.
func (c *counter) take(ctx context.Context, f *Front, d *sqltable.Definition, renew bool) (uint64, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if lapsed := time.Since(c.reserved) > blockLife; lapsed || renew || c.next >= c.end {
		if c.size = min(4*c.size, largestBlock); lapsed {
			c.size = 1
		}
		var first uint64
		err := f.updateSystem(ctx, func(tx *kivi.Txn) (err error) {
			if first, err = c.free(tx, d); err != nil {
				return err
			}
			return tx.Put(systemTable, counterKind, counterKey(d.Counter), strconv.FormatUint(first+c.size, 10))
		})
		if err != nil {
			return 0, err
		}
		c.next, c.end, c.reserved = first, first+c.size, time.Now()
	}
	c.next++
	return c.next - 1, nil
}

// pass notes a value that a statement has given itself.
func (c *counter) pass(given uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.next = max(c.next, min(given, math.MaxInt64)+1)
}

// returnCounters gives back the rest of each block that is still the last, so that a restart leaves no gap.
func (f *Front) returnCounters(ctx context.Context) (err error) {
	f.counters.Range(func(name, own any) bool {
		if id, c := name.(sqltable.Counter), own.(*counter); c.end != 0 && c.next != c.end {
			err = f.updateSystem(ctx, func(tx *kivi.Txn) error {
				if end, err := storedEnd(tx, id); err != nil || end != c.end {
					return err
				}
				return tx.Put(systemTable, counterKind, counterKey(id), strconv.FormatUint(c.next, 10))
			})
		}
		return err == nil
	})
	return err
}

// dropCounter tidies up after a table. A row that stays does no harm.
func (f *Front) dropCounter(ctx context.Context, d *sqltable.Definition) {
	if f.counters.Delete(d.Counter); autoColumn(&d.Declaration) != nil {
		_ = f.db.Update(ctx, func(tx *kivi.Txn) error { return tx.Delete(systemTable, counterKind, counterKey(d.Counter)) })
	}
}

var _ sql.AutoIncrementTable = (*table)(nil)

func (t *table) PeekNextAutoIncrementValue(ctx *sql.Context) (next uint64, _ error) {
	if autoColumn(&t.Declaration) == nil {
		return 0, sql.ErrNoAutoIncrementCol
	}
	f := t.database.front
	c := f.counterOf(t.Definition)
	c.mu.Lock()
	defer c.mu.Unlock()
	err := f.db.View(ctx, func(tx *kivi.Txn) (err error) {
		next, err = c.free(tx, t.Definition)
		return err
	})
	// A counter that is used up stays at its last value.
	if !fits(ctx, autoColumn(&t.Declaration), next) && fits(ctx, autoColumn(&t.Declaration), next-1) {
		next--
	}
	return next, coded(err)
}

func fits(ctx *sql.Context, column *sqltable.Column, n uint64) bool {
	_, err := column.Encode(ctx, n)
	return err == nil
}

func (t *table) GetNextAutoIncrementValue(ctx *sql.Context, given any) (uint64, error) {
	s := sessionOf(ctx)
	if err := s.need(secure.Write, "writing a row"); err != nil {
		return 0, err
	}
	c := s.front.counterOf(t.Definition)
	if given != nil {
		x, _, err := types.Uint64.Convert(ctx, given)
		n, _ := x.(uint64)
		if column := autoColumn(&t.Declaration); column == nil || fits(ctx, column, n) {
			c.pass(n)
		}
		return n, err
	}
	if s.tx != nil && s.tx.copying {
		// No other front can write to the table meanwhile.
		c.mu.Lock()
		defer c.mu.Unlock()
		c.next++
		return c.next - 1, nil
	}
	next, err := c.take(ctx, s.front, t.Definition, false)
	if err == nil && !s.statement.counted && t.isTaken(ctx, next) {
		next, err = c.take(ctx, s.front, t.Definition, true)
	}
	s.statement.counted = true
	return next, s.fail(err)
}

// isTaken reports whether a value is the whole key of a row, which has then come from elsewhere.
func (t *table) isTaken(ctx *sql.Context, n uint64) bool {
	column := autoColumn(&t.Declaration)
	if len(t.Key) != 1 || !column.PrimaryKey || column.Stored.Kind != value.Int64 {
		return false
	}
	tx, format, err := sessionOf(ctx).use(t.Definition)
	if err != nil || tx.waits {
		return false
	}
	found, err := tx.Get(format, key.Append(nil, value.OfInt(int64(n))), false)
	return err == nil && found.Exists()
}

func (t *table) AutoIncrementSetter(*sql.Context) sql.AutoIncrementSetter { return counterSetter{t} }

type counterSetter struct{ *table }

func (c counterSetter) SetAutoIncrementValue(ctx *sql.Context, start uint64) error {
	old := c.Definition
	err := c.alter(ctx, func(d *sqltable.Declaration) error {
		d.Counter = sqltable.NewCounter(start)
		return nil
	})
	if err == nil {
		c.database.front.dropCounter(ctx, old)
	}
	return err
}

func (counterSetter) AcquireAutoIncrementLock(*sql.Context) (func(), error) { return func() {}, nil }

func (counterSetter) Close(*sql.Context) error { return nil }
