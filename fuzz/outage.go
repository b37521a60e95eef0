package fuzz

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// stopNode takes one node out, also in the middle of a chore. It plays nothing while another is out, or without replicas.
func (p *player) stopNode(s *script.Step) error {
	if !p.config.Replicated || p.rig.Down() {
		return p.endWriters(false)
	}
	if err := p.endWriters(p.rig.Serves(s.Node)); err != nil {
		return err
	}
	if s.PowerCut {
		p.tally.add("stop, by a power cut", 1)
	}
	interrupted := p.chore.running()
	if interrupted {
		p.tally.add("stop during "+string(p.chore.verb), 1)
	}
	if err := p.rig.StopNode(s.Node, s.PowerCut); err != nil {
		return err
	}
	// A chore may fail with its node, as long as no row suffers.
	if err := p.wait(); err != nil && !interrupted {
		return err
	}
	if err := p.rig.Regroup(p.ctx); err != nil {
		return err
	}
	return p.audit(p.rig.DB)
}

func (p *player) startNode() error {
	if err := cmp.Or(p.endWriters(false), p.wait()); err != nil || !p.rig.Down() {
		return err
	}
	if err := p.rig.StartNode(p.ctx); err != nil {
		return err
	}
	if p.config.Replace {
		p.tally.add("node replaced", 1)
	} else {
		p.tally.add("node caught up", 1)
	}
	return p.auditCopies()
}

// drainNode audits the database without a node that has been drained and has lost its power, and again with it.
func (p *player) drainNode(node int) error {
	// An open snapshot would keep its buckets from moving.
	if err := cmp.Or(p.endWriters(true), p.wait()); err != nil || !p.config.Replicated || p.rig.Down() {
		return err
	}
	if err := p.rig.DrainNode(p.ctx, node); err != nil {
		return err
	}
	p.tally.add("node drained", 1)
	if err := p.auditCopies(); err != nil {
		return err
	}
	if err := p.rig.StartNode(p.ctx); err != nil {
		return err
	}
	return p.audit(p.rig.DB)
}

// endWriters rolls back the transactions that a change of the members may abort. The readers keep their snapshots, unless all must end.
func (p *player) endWriters(all bool) error {
	for _, tx := range p.open() {
		if err := p.resume(tx); err != nil {
			return err
		}
		if all || tx.began.Verb.Writes() {
			p.abandon(tx)
		}
	}
	return nil
}

// auditCopies audits and checks the database. Only owners are read, so each replica that is up is made the owner in its turn.
func (p *player) auditCopies() error {
	if err := cmp.Or(p.audit(p.rig.DB), p.check()); err != nil || !p.config.Replicated {
		return err
	}
	var all []kivi.Partition
	for _, t := range p.model.Tables() {
		for _, x := range append([]script.Index{{}}, t.Indexes...) {
			partitions, err := p.partitions(&script.Step{Table: t, Index: x.Name})
			if err != nil {
				return err
			}
			all = append(all, partitions...)
		}
	}
	if i := slices.IndexFunc(all, func(short kivi.Partition) bool { return len(short.Replicas) < 2 }); i >= 0 && !p.rig.Down() {
		return fmt.Errorf("partition %d is only on %v", all[i].ID, all[i].Replicas)
	}
	for turn := 1; ; turn++ {
		if all = slices.DeleteFunc(all, func(done kivi.Partition) bool { return len(done.Replicas) <= turn }); len(all) == 0 {
			return nil
		}
		for _, partition := range all {
			if err := p.rig.DB.Move(p.ctx, partition.ID, partition.Replicas[turn]); err != nil {
				return fmt.Errorf("making a replica the owner: %w", err)
			}
		}
		p.tally.add("replicas read", len(all))
		if err := p.audit(p.rig.DB); err != nil {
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
