package fuzz

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/split"
)

// nameOf returns the name of a table, or of one of its indexes, as Partitions takes it.
func nameOf(t *script.Table, index string) string { return strings.TrimSuffix(t.Name+"."+index, ".") }

// partitions returns the partitions of the step's table or index, and checks that they have no gap and no overlap.
func (r *runner) partitions(s *script.Step) ([]kivi.Partition, error) {
	partitions, err := r.harness.DB.Partitions(r.ctx, nameOf(s.Table, s.Index))
	if err != nil {
		return nil, err
	}
	var end []any
	tiled := len(partitions) > 0
	for _, partition := range partitions {
		tiled, end = tiled && sameBound(partition.From, end), partition.To
	}
	if !tiled || end != nil {
		return nil, fmt.Errorf("the partitions have a gap or an overlap: %+v", partitions)
	}
	return partitions, nil
}

// sameBound compares text, since NaN is a key like any other.
func sameBound(a, b []any) bool { return fmt.Sprint(a) == fmt.Sprint(b) }

// find returns a partition as it is now.
func (r *runner) find(s *script.Step, id kivi.PartitionID) (kivi.Partition, error) {
	partitions, err := r.partitions(s)
	if i := slices.IndexFunc(partitions, func(other kivi.Partition) bool { return other.ID == id }); i >= 0 {
		return partitions[i], nil
	}
	return kivi.Partition{}, cmp.Or(err, fmt.Errorf("partition %d is gone", id))
}

// undisturbed reports whether a step has the table to itself, with no commit or automatic split beside it.
func (r *runner) undisturbed(s *script.Step) bool { return !s.Background && r.config.SplitBytes == 0 }

func (r *runner) split(s *script.Step, whole kivi.Partition) error {
	if s.Index != "" {
		// No scan takes the bounds of an index's partition.
		if err := r.harness.DB.Split(r.ctx, whole.ID); !isTooSmall(err) {
			return err
		}
		return nil
	}
	rows, err := r.count(s.Table, whole.From, whole.To)
	if err != nil {
		return err
	}
	err = r.harness.DB.Split(r.ctx, whole.ID)
	if isTooSmall(err) && (rows < 2 || !r.undisturbed(s)) {
		r.counters.add("split refused", 1)
		return nil
	}
	if err != nil || !r.undisturbed(s) {
		return err
	}
	left, err := r.find(s, whole.ID)
	if err != nil {
		return err
	}
	kept, err := r.count(s.Table, left.From, left.To)
	if err == nil && (kept == 0 || kept == rows || !sameBound(left.From, whole.From)) {
		return fmt.Errorf("the left half, from %v to %v, has %d of %d rows", left.From, left.To, kept, rows)
	}
	return err
}

// isTooSmall goes by the text, which is all of this error that crosses the network.
func isTooSmall(err error) bool {
	return err != nil && strings.Contains(err.Error(), split.ErrTooSmall.Error())
}

func (r *runner) count(t *script.Table, from, to []any) (count int, err error) {
	err = r.harness.DB.View(r.ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Scan(t.Name, kivi.Range{From: from, To: to})
		if err != nil {
			return err
		}
		for count = 0; rows.Next(); {
			count++
		}
		return rows.Err()
	})
	return count, err
}

func (r *runner) merge(s *script.Step, before []kivi.Partition, i int) error {
	err := r.harness.DB.Merge(r.ctx, before[i].ID)
	if len(before) == 1 && (err != nil || r.config.SplitBytes != 0) {
		r.counters.add("merge refused", 1)
		return nil
	}
	if err != nil || r.config.SplitBytes != 0 {
		return err
	}
	merged, err := r.find(s, before[i].ID)
	if err == nil && (len(before) == 1 || !sameBound(merged.To, before[i+1].To)) {
		return fmt.Errorf("merging partition %d of %+v gave %+v", before[i].ID, before, merged)
	}
	return err
}

// move moves a partition to another node, which may have a replica. An embedded store moves it to where it already is.
func (r *runner) move(s *script.Step, partition kivi.Partition) error {
	var destination string
	if others := slices.DeleteFunc(r.harness.Addresses(), func(address string) bool { return address == partition.Node }); len(others) > 0 {
		destination = others[s.Partition%len(others)]
	}
	if err := r.harness.DB.Move(r.ctx, partition.ID, destination); err != nil {
		return err
	}
	moved, err := r.find(s, partition.ID)
	if err == nil && moved.Node != destination {
		return fmt.Errorf("partition %d is on %s, and was moved to %s", moved.ID, moved.Node, destination)
	}
	return err
}
