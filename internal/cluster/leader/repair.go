package leader

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// After giveUpFactor times ReplaceAfter, a node's copies are given up even if no other node can take them. Until
// then the logs are kept, so that the node can catch up from them.
const giveUpFactor = 30

// absences maps each node that is down to how long it has been down.
type absences map[layout.NodeID]time.Duration

// shortfalls returns the partitions that need one more copy and can get it.
func shortfalls(l *layout.Layout, away absences, replaceAfter time.Duration) (short []layout.PartitionID) {
	for _, t := range l.Tables() {
		for _, p := range t.Partitions {
			if lacks(l, &p, away, replaceAfter) {
				short = append(short, p.ID)
			}
		}
	}
	return short
}

func lacks(l *layout.Layout, p *layout.Partition, away absences, replaceAfter time.Duration) bool {
	counted := 0
	for _, id := range p.Copies() {
		if l.IsUp(id) || away[id] < replaceAfter {
			counted++
		}
	}
	return l.IsUp(p.Owner) && p.Destination == 0 && counted < l.Copies() &&
		slices.ContainsFunc(l.Working(), func(id layout.NodeID) bool { return !p.HeldBy(id) })
}

// surplus returns the replicas that a partition is better off without.
func surplus(l *layout.Layout, p *layout.Partition, away absences, replaceAfter time.Duration) (gone []layout.NodeID) {
	if !l.IsUp(p.Owner) {
		return nil
	}
	up, wanted := l.OnlyUp(p.Replicas), l.Copies()-1
	for _, id := range p.Replicas {
		if !l.IsUp(id) && (len(up) >= wanted || away[id] >= giveUpFactor*replaceAfter) {
			gone = append(gone, id)
		}
	}
	return append(gone, up[min(wanted, len(up)):]...)
}

// repairer gives each partition its number of copies, one move at a time. It adds before it drops.
type repairer struct {
	*leader
	downSince map[layout.NodeID]time.Time
	// damaged has the time at which the owner's copy of a partition was last found damaged. Such a partition is skipped for ReplaceAfter.
	damaged map[layout.PartitionID]time.Time
}

func (l *leader) keepRepairing() {
	r := repairer{l, map[layout.NodeID]time.Time{}, map[layout.PartitionID]time.Time{}}
	for sleep(l.ctx, l.Beat, nil) {
		maps.DeleteFunc(r.damaged, func(_ layout.PartitionID, found time.Time) bool { return time.Since(found) >= l.ReplaceAfter })
		r.addCopies()
		r.dropCopies()
		r.retireReplaced()
	}
}

func (r repairer) absences(current *layout.Layout) absences {
	away := absences{}
	for _, n := range current.Nodes {
		if n.Down {
			r.downSince[n.ID] = cmp.Or(r.downSince[n.ID], time.Now())
			away[n.ID] = time.Since(r.downSince[n.ID])
		} else {
			delete(r.downSince, n.ID)
		}
	}
	return away
}

func (r repairer) addCopies() {
	current := r.Layouts.Current()
	for _, id := range shortfalls(current, r.absences(current), r.ReplaceAfter) {
		current = r.Layouts.Current()
		t, i, err := current.Partition(id)
		if err != nil || r.ctx.Err() != nil || !r.damaged[id].IsZero() || !lacks(current, &t.Partitions[i], r.absences(current), r.ReplaceAfter) {
			continue
		}
		p := &t.Partitions[i]
		order := layout.Move{Partition: id, To: current.NextReplica(p), AsReplica: true}
		if err := r.Move(r.ctx, p.Owner, order); err == nil {
			r.Logger.Info("a partition has one more copy", "partition", id, "node", order.To)
		} else if r.noteDamage(id, err); r.ctx.Err() == nil {
			r.Logger.Warn("a partition could not be copied yet", "partition", id, "node", order.To, "cause", err)
		}
	}
}

func (r repairer) noteDamage(id layout.PartitionID, err error) {
	if errors.Is(err, errs.ErrCorrupt) {
		r.damaged[id] = time.Now()
	}
}

// dropCopies drops surplus replicas. If that leaves a partition short, the owner first verifies its copy: the
// dropped one may be the only good one.
func (r repairer) dropCopies() {
	current := r.Layouts.Current()
	leavesShort := func(l *layout.Layout, p *layout.Partition) bool { return len(l.OnlyUp(p.Copies())) < l.Copies() }
	away, verified := r.absences(current), map[layout.PartitionID]layout.Partition{}
	for t := range current.Unsorted() {
		for _, p := range t.Partitions {
			if !leavesShort(current, &p) || len(surplus(current, &p, away, r.ReplaceAfter)) == 0 || !r.damaged[p.ID].IsZero() {
				continue
			}
			err := r.Verify(r.ctx, p.Owner, current.Revision, t.ID, p.Range)
			if r.noteDamage(p.ID, err); err == nil {
				verified[p.ID] = p
			}
		}
	}
	trim := func(old *layout.Layout) *layout.Layout {
		away := r.absences(old)
		return old.WithoutReplicas(func(p *layout.Partition) []layout.NodeID {
			if v := verified[p.ID]; leavesShort(old, p) && (v.Owner != p.Owner || !v.Range.Covers(p.Range)) {
				return nil
			}
			return surplus(old, p, away, r.ReplaceAfter)
		})
	}
	if current = r.Layouts.Current(); trim(current) != current {
		_, _ = r.change(trim)
	}
}

// retireReplaced drains each member whose address another node has taken, as after the loss of a disk. If the member returns, it works again.
func (r repairer) retireReplaced() {
	current := r.Layouts.Current()
	for id, away := range r.absences(current) {
		if n := current.Node(id); n.Address == "" && n.Stage == layout.Working && away >= r.ReplaceAfter && !current.Holds(id) {
			_, _ = r.change(func(old *layout.Layout) *layout.Layout { return old.WithStage(id, layout.Working, layout.Retiring) })
		}
	}
}
