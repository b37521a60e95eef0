package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/disk/block"
)

// Check reads every block and the log, and tests the trees and the space that is counted for them. Transactions, flushes and moves go on meanwhile.
func (s *Store) Check(ctx context.Context) (checked backend.Checked, err error) {
	defer errs.Recover(&err)
	if _, err := s.set.serving(ctx, 0); err != nil {
		return checked, err
	}
	pin := s.blocks.Pin()
	defer pin.Release()
	var st *state
	var live map[block.SegmentID]int64
	err = s.editor.inTurn(ctx, func(context.Context) error {
		st, live = s.set.load(), s.blocks.Live()
		return nil
	})
	if err != nil {
		return checked, err
	}
	var report btree.CheckReport
	for p := range st.all {
		if err := p.Tree.Check(ctx, p.Range, &report); err != nil {
			return checked, err
		}
		if p.Tree.GCWatermark() > p.Flushed {
			report.Damage = append(report.Damage, fmt.Errorf("table %q: %w: a tree's GC watermark lies above its flushed timestamp", p.Table().Name, errs.ErrCorrupt))
		}
	}
	for _, t := range st.layout.Tables() {
		for _, placed := range t.Partitions {
			if placed.HeldBy(st.self) {
				checked.Partitions++
				if _, err := st.appendCovering(nil, t, placed.Range); err != nil {
					report.Damage = append(report.Damage, err)
				}
			}
		}
	}
	checked.Leaves = report.Leaves
	for _, bytes := range report.Bytes {
		checked.Bytes += bytes
	}
	if err = errors.Join(report.Damage...); err == nil {
		err = s.blocks.CheckSegments(live, report.Bytes)
	}
	return checked, errors.Join(err, s.log.Check(), s.catalog.Check())
}
