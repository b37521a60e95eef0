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

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// A front reserves AUTO_INCREMENT values in blocks, which grow while they are used up quickly. A block expires soon, so that values rise
// across fronts, and get past values that were written in other ways.
const (
	blockLife    = time.Second
	largestBlock = 4096
)

// counter is a front's part of a sqltable.Counter.
type counter struct {
	mu sync.Mutex
	// next is above every value that the front has given out or seen. The front has reserved the values from next up to end.
	next, end uint64
	// passed is above every value that a statement has given explicitly.
	passed   uint64
	size     uint64
	reserved time.Time
}

func (f *Front) counterOf(d *sqltable.Definition) *counter {
	c, ok := f.counters.Load(d.Counter)
	if !ok {
		c, _ = f.counters.LoadOrStore(d.Counter, &counter{next: max(d.Counter.Start, 1)})
	}
	return c.(*counter)
}

func counterKey(c sqltable.Counter) string { return strconv.FormatInt(c.ID, 10) }

func autoPosition(d *sqltable.Declaration) int {
	return slices.IndexFunc(d.Columns, func(c *sqltable.Column) bool { return c.AutoIncrement })
}

func autoColumn(d *sqltable.Declaration) *sqltable.Column {
	if i := autoPosition(d); i >= 0 {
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
	column := sqlparse.InQuotes(autoColumn(&d.Declaration).Name)
	highest, err := tx.Query("SELECT CAST(" + column + " AS BIGINT) FROM " + sqlparse.InQuotes(d.Format.Name) + " ORDER BY " + column + " DESC LIMIT 1")
	if err != nil {
		return 0, err
	}
	if highest.Next() {
		first = max(first, uint64(max(highest.Row().Int64(0), 0))+1)
	}
	return first, errors.Join(highest.Err(), highest.Close())
}

// idRange has the consecutive values from next up to end.
type idRange struct{ next, end uint64 }

// take gives out n consecutive values. With renew, it reserves a new block first.
func (c *counter) take(ctx context.Context, f *Front, d *sqltable.Definition, n uint64, renew bool) (idRange, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if lapsed := time.Since(c.reserved) > blockLife; lapsed || renew || c.next+n > c.end {
		if c.size = max(n, min(4*c.size, largestBlock)); lapsed {
			c.size = n
		}
		var first uint64
		err := f.updateSystem(ctx, func(tx *kivi.Txn) (err error) {
			if first, err = c.free(tx, d); err != nil {
				return err
			}
			return tx.Put(systemTable, counterKind, counterKey(d.Counter), strconv.FormatUint(first+c.size, 10))
		})
		if err != nil {
			return idRange{}, err
		}
		c.next, c.end, c.reserved = first, first+c.size, time.Now()
	}
	c.next += n
	return idRange{c.next - n, c.next}, nil
}

// giveBack takes back what a statement has not used, unless later values have been given out.
func (c *counter) giveBack(unused idRange) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.next == unused.end {
		c.next = max(unused.next, c.passed)
	}
}

// pass records a value that a statement has given explicitly.
func (c *counter) pass(given uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.passed = max(c.passed, min(given, math.MaxInt64)+1)
	c.next = max(c.next, c.passed)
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

// dropCounter removes the counter of a table. A failure is ignored, since a leftover row does no harm.
func (f *Front) dropCounter(ctx context.Context, d *sqltable.Definition) {
	if f.counters.Delete(d.Counter); autoColumn(&d.Declaration) != nil {
		_ = f.db.Update(ctx, func(tx *kivi.Txn) error { return tx.Delete(systemTable, counterKind, counterKey(d.Counter)) })
	}
}
