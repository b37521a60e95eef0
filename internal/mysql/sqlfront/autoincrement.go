//go:build gms_pure_go

package sqlfront

import (
	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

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
	if err := s.need(auth.Write, "writing a row"); err != nil {
		return 0, err
	}
	c, ids := s.front.counterOf(t.Definition), &s.statement.ids
	// Any of the rows to come may need a value, this one included.
	rows := uint64(max(ids.rowsLeft, 1))
	ids.rowsLeft--
	if given != nil {
		x, _, err := types.Uint64.Convert(ctx, given)
		n, _ := x.(uint64)
		if column := autoColumn(&t.Declaration); column == nil || fits(ctx, column, n) {
			c.pass(n)
			ids.pass(n)
		}
		return n, err
	}
	if s.tx != nil && s.tx.copying {
		if autoColumn(&t.Declaration) != nil {
			// The engine takes a stored 0 for a missing value.
			return 0, nil
		}
		// No other front can write to the table meanwhile.
		c.mu.Lock()
		defer c.mu.Unlock()
		c.next++
		return c.next - 1, nil
	}
	step, offset := uint64(s.number("auto_increment_increment")), uint64(s.number("auto_increment_offset"))
	if inSeries(ids.reserved.next, step, offset) >= ids.reserved.end {
		wanted := step * rows
		reserved, err := c.take(ctx, s.front, t.Definition, wanted, false)
		if err == nil && ids.counter == nil && t.isTaken(ctx, inSeries(reserved.next, step, offset)) {
			reserved, err = c.take(ctx, s.front, t.Definition, wanted, true)
		}
		if err != nil {
			return 0, s.fail(err)
		}
		ids.counter, ids.reserved = c, reserved
	}
	ids.reserved.next = inSeries(ids.reserved.next, step, offset)
	return ids.generate(), nil
}

// inSeries returns the first value from n on that auto_increment_increment and auto_increment_offset allow. As in MySQL, an offset above
// the step is ignored.
func inSeries(n, step, offset uint64) uint64 {
	if offset > step {
		offset = 0
	}
	return n + (offset+step-n%step)%step
}

// isTaken reports whether a row already has the value as its whole key. Such a row was written without the counter.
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
