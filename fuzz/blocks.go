package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// The history checker needs every writer to read first, so loads and blind range deletes are tested on a second table. Its rows are written
// and deleted in blocks. Each row has its block's size and a stamp that is unique to the write, so a snapshot shows whether a block is
// whole.

const (
	blockWriters = 3
	// sharedBlock is the block that every blockWriter writes.
	sharedBlock = -1
	mostBlocks  = 3
	leastRounds = 5
)

// blocks is the second table. The first row of each block has one of a few tags, so that building a unique index sometimes fails.
var blocks = func() *script.Table {
	s, _ := script.Parse("create blocks (block int64, i int64, stamp int64, size int64, tag int64) key (block, i)")
	return s.Steps[0].Table
}()

// blockWriter is a goroutine that loads, rewrites and deletes blocks.
type blockWriter struct {
	*concurrentRun
	db  *kivi.DB
	rng *rand.Rand
	// own has the stamp of each block that only this writer writes, or zero once the block is deleted.
	own map[int64]int64
}

func (m *blockWriter) run(ctx context.Context, done *atomic.Bool) (err error) {
	for round := 0; err == nil && (round < leastRounds || !done.Load()); round++ {
		live := slices.DeleteFunc(slices.Sorted(maps.Keys(m.own)), func(block int64) bool { return m.own[block] == 0 })
		block, stamp := int64(sharedBlock), m.lastValue.Add(1)
		if len(live) > 0 && m.rng.IntN(3) > 0 {
			block = live[m.rng.IntN(len(live))]
		}
		switch choice := m.rng.IntN(6); {
		case choice < 2 && len(live) < mostBlocks:
			err = m.load(ctx, stamp, stamp)
		case choice < 1:
			err = m.load(ctx, block, stamp)
		case choice < 3:
			err = m.replace(ctx, block, 0)
		case choice < 5:
			err = m.replace(ctx, block, stamp)
		default:
			err = m.inspect(ctx)
		}
	}
	return cmp.Or(err, m.inspect(ctx))
}

func (m *blockWriter) rows(block, stamp int64) []script.Row {
	const tags = 12
	rows := make([]script.Row, []int{1, 5, 30, 120}[m.rng.IntN(4)])
	for i := range rows {
		rows[i] = script.Row{value.OfInt(block), value.OfInt(int64(i)), value.OfInt(stamp), value.OfInt(int64(len(rows))), {}}
	}
	rows[0][4] = value.OfInt(m.rng.Int64N(tags))
	return rows
}

// recordOutcome remembers the stamp of a successful write. A conflict or a duplicate key is not an error.
func (m *blockWriter) recordOutcome(what string, block, stamp int64, outcome error) error {
	switch {
	case errors.Is(outcome, kivi.ErrConflict) || errors.Is(outcome, kivi.ErrDuplicateKey):
		m.counters.add("concurrent "+what+" refused", 1)
		return nil
	case outcome != nil:
		return fmt.Errorf("the %s of block %d: %w", what, block, outcome)
	case block != sharedBlock:
		m.own[block] = stamp
	}
	m.counters.add("concurrent "+what, 1)
	return nil
}

func (m *blockWriter) load(ctx context.Context, block, stamp int64) error {
	records := recordsOf(blocks, m.rows(block, stamp), m.rng.IntN(20))
	defer records.Release()
	_, err := m.db.Load(ctx, blocks.Name, records)
	return m.recordOutcome("load", block, stamp, err)
}

// replace deletes a block, and writes it anew unless the stamp is zero.
func (m *blockWriter) replace(ctx context.Context, block, stamp int64) error {
	options := kivi.TxnOptions{Isolation: pick(m.rng, m.levels...)}
	return m.recordOutcome("range delete", block, stamp, m.db.Run(ctx, options, func(tx *kivi.Txn) error {
		if err := tx.DeleteRange(blocks.Name, []any{block}, []any{block + 1}); err != nil || stamp == 0 {
			return err
		}
		left, err := tx.Scan(blocks.Name, kivi.Range{From: []any{block}, To: []any{block + 1}})
		if err != nil {
			return err
		}
		if left.Next() {
			return errors.New("it sees a row that it has deleted")
		}
		for _, row := range m.rows(block, stamp) {
			// A column may have been added.
			values := append(row.Go(), stamp)[:len(left.Columns())]
			err = cmp.Or(err, left.Err(), tx.Put(blocks.Name, values...))
		}
		return err
	}))
}

func (m *blockWriter) inspect(ctx context.Context) error {
	return m.db.View(ctx, func(tx *kivi.Txn) error {
		stamps, err := readBlocks(tx, "")
		if err != nil {
			return err
		}
		for block, stamp := range m.own {
			if stamps[block] != stamp {
				return fmt.Errorf("block %d has the stamp %d, and its last commit gave it %d", block, stamps[block], stamp)
			}
		}
		indexed, err := readBlocks(tx, indexName)
		switch {
		case err != nil && strings.Contains(err.Error(), "has no index"):
			return nil
		case err == nil && !maps.Equal(indexed, stamps):
			return fmt.Errorf("the blocks are %v, and by the index %v", stamps, indexed)
		}
		m.counters.add("concurrent scan by an index", 1)
		return err
	})
}

// readBlocks returns the stamp of each block, and checks that each is whole.
func readBlocks(tx *kivi.Txn, index string) (map[int64]int64, error) {
	rows, err := tx.Scan(blocks.Name, kivi.Range{Index: index})
	if err != nil {
		return nil, err
	}
	stamps, missing := map[int64]int64{}, map[int64]int64{}
	for rows.Next() {
		row := rows.Row()
		block, stamp := row.Int64(0), row.Int64(2)
		if stamps[block] == 0 {
			stamps[block], missing[block] = stamp, row.Int64(3)
		}
		if missing[block]--; stamps[block] != stamp {
			return nil, fmt.Errorf("block %d has rows with the stamps %d and %d", block, stamps[block], stamp)
		}
	}
	for block, count := range missing {
		if count != 0 && rows.Err() == nil {
			return nil, fmt.Errorf("block %d with the stamp %d lacks %d rows", block, stamps[block], count)
		}
	}
	return stamps, rows.Err()
}
