package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Check implements node.Owner. Transactions, flushes and moves go on meanwhile.
func (s *Store) Check(ctx context.Context) (checked backend.Checked, err error) {
	defer errs.Recover(&err)
	if _, err := s.serving(ctx, 0); err != nil {
		return checked, err
	}
	pin := s.blocks.Pin()
	defer pin.Release()
	var st *state
	var live map[block.SegmentID]int64
	err = s.maintain(ctx, func(context.Context) error {
		st, live = s.state.Load(), s.blocks.Live()
		return nil
	})
	if err != nil {
		return checked, err
	}
	var census btree.CheckReport
	for _, p := range st.all(nil) {
		if err := p.Tree.Check(ctx, p.Range, &census); err != nil {
			return checked, err
		}
		if p.Tree.GCWatermark() > p.flushed {
			census.Damage = append(census.Damage, fmt.Errorf("table %q: %w: a tree's horizon lies above its flush mark", p.table().Name, errs.ErrCorrupt))
		}
	}
	for _, t := range st.layout.Tables() {
		for _, placed := range t.Partitions {
			if placed.HeldBy(s.id) {
				checked.Partitions++
				if _, err := st.copies(nil, t, placed.Range); err != nil {
					census.Damage = append(census.Damage, err)
				}
			}
		}
	}
	checked.Leaves = census.Leaves
	for _, bytes := range census.Bytes {
		checked.Bytes += bytes
	}
	if err = errors.Join(census.Damage...); err == nil {
		err = s.blocks.CheckSegments(live, census.Bytes)
	}
	return checked, errors.Join(err, s.log.Check(), s.catalog.Check())
}

// Digest sums up the rows that a snapshot sees in one copy, however they are stored.
type Digest struct {
	Rows int64 `cbor:"1,keyasint,omitempty"`
	// Sum adds up a hash of each.
	Sum uint64 `cbor:"2,keyasint,omitempty"`
}

// Digest implements node.Owner.
func (s *Store) Digest(ctx context.Context, read Read, keys key.Range) (digest Digest, err error) {
	read.AnyCopy = true
	rows, err := s.Scan(ctx, Scan{Read: read, Scan: backend.Scan{Range: keys}})
	if err != nil {
		return digest, err
	}
	defer rows.Close()
	t := s.layouts.Current().Table(read.Table)
	if t == nil {
		return digest, errElsewhere
	}
	d, err := t.DefinitionOf(read.Generation)
	if err != nil {
		return digest, err
	}
	var data []byte
	err = vector.EachRow(ctx, rows, func(b *vector.Batch, at int) (bool, error) {
		data = d.At(data[:0], b.Columns, at)
		digest.Rows, digest.Sum = digest.Rows+1, digest.Sum+xxhash.Sum64(data)
		return true, nil
	})
	return digest, err
}
