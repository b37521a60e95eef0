package fuzz

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// stopNode stops one node, even in the middle of a background step. It stops none if another is down, or if there are no replicas.
func (r *runner) stopNode(s *script.Step) error {
	if !r.config.Replicated || r.harness.Down() {
		return r.endWriters(false)
	}
	if err := r.endWriters(r.harness.Serves(s.Node)); err != nil {
		return err
	}
	if s.PowerCut {
		r.counters.add("stop, by a power cut", 1)
	}
	interrupted := r.background.running()
	if interrupted {
		r.counters.add("stop during "+string(r.background.verb), 1)
	}
	if err := r.harness.StopNode(s.Node, s.PowerCut); err != nil {
		return err
	}
	// A background step may fail when its node stops, as long as no row is lost.
	if err := r.wait(); err != nil && !interrupted {
		return err
	}
	if err := r.harness.AwaitFailover(r.ctx); err != nil {
		return err
	}
	return r.audit(r.harness.DB)
}

func (r *runner) startNode() error {
	if err := cmp.Or(r.endWriters(false), r.wait()); err != nil || !r.harness.Down() {
		return err
	}
	if err := r.harness.StartNode(r.ctx); err != nil {
		return err
	}
	if r.config.Replace {
		r.counters.add("node replaced", 1)
	} else {
		r.counters.add("node caught up", 1)
	}
	return r.auditCopies()
}

// drainNode audits the database without a node that has been drained and has lost its power, and again with it.
func (r *runner) drainNode(node int) error {
	// An open snapshot would keep its buckets from moving.
	if err := cmp.Or(r.endWriters(true), r.wait()); err != nil || !r.config.Replicated || r.harness.Down() {
		return err
	}
	if err := r.harness.DrainNode(r.ctx, node); err != nil {
		return err
	}
	r.counters.add("node drained", 1)
	if err := r.auditCopies(); err != nil {
		return err
	}
	if err := r.harness.StartNode(r.ctx); err != nil {
		return err
	}
	return r.audit(r.harness.DB)
}

// endWriters rolls back the transactions that a change of the members may abort. The readers keep their snapshots, unless all must end.
func (r *runner) endWriters(all bool) error {
	for _, tx := range r.open() {
		if err := r.resume(tx); err != nil {
			return err
		}
		if all || tx.began.Verb.Writes() {
			r.abandon(tx)
		}
	}
	return nil
}

// auditCopies audits and checks the database. Only owners are read, so each replica that is up is made the owner in its turn.
func (r *runner) auditCopies() error {
	if err := cmp.Or(r.audit(r.harness.DB), r.check()); err != nil || !r.config.Replicated {
		return err
	}
	var all []kivi.Partition
	for _, t := range r.model.Tables() {
		for _, x := range append([]script.Index{{}}, t.Indexes...) {
			partitions, err := r.partitions(&script.Step{Table: t, Index: x.Name})
			if err != nil {
				return err
			}
			all = append(all, partitions...)
		}
	}
	if i := slices.IndexFunc(all, func(short kivi.Partition) bool { return len(short.Replicas) < 2 }); i >= 0 && !r.harness.Down() {
		return fmt.Errorf("partition %d is only on %v", all[i].ID, all[i].Replicas)
	}
	for turn := 1; ; turn++ {
		if all = slices.DeleteFunc(all, func(done kivi.Partition) bool { return len(done.Replicas) <= turn }); len(all) == 0 {
			return nil
		}
		for _, partition := range all {
			if err := r.harness.DB.Move(r.ctx, partition.ID, partition.Replicas[turn]); err != nil {
				return fmt.Errorf("making a replica the owner: %w", err)
			}
		}
		r.counters.add("replicas read", len(all))
		if err := r.audit(r.harness.DB); err != nil {
			return fmt.Errorf("on the replicas: %w", err)
		}
	}
}

// onlyUnavailable reports whether each of some joined errors says that a node is down.
func onlyUnavailable(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(part error) bool { return !onlyUnavailable(part) })
	}
	return errors.Is(err, kivi.ErrUnavailable)
}
