package lead

import (
	"cmp"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/layout"
)

// lastResort times ReplaceAfter is when a node's copies are given up even if no other node
// can take them. Until then it can catch up from the logs, which are not cut meanwhile.
const lastResort = 30

// absences has for how long each node that is down has been.
type absences map[layout.NodeID]time.Duration

// shortfalls returns the partitions that need one more copy and can get it.
func shortfalls(l *layout.Layout, away absences, patience time.Duration) (short []layout.PartitionID) {
	for _, t := range l.Tables() {
		for _, p := range t.Partitions {
			if lacks(l, &p, away, patience) {
				short = append(short, p.ID)
			}
		}
	}
	return short
}

func lacks(l *layout.Layout, p *layout.Partition, away absences, patience time.Duration) bool {
	counted := 0
	for _, id := range p.Copies() {
		if l.IsUp(id) || away[id] < patience {
			counted++
		}
	}
	return l.IsUp(p.Owner) && p.Destination == 0 && counted < l.Copies() &&
		slices.ContainsFunc(l.Working(), func(id layout.NodeID) bool { return !p.HeldBy(id) })
}

// surplus returns the replicas that a partition is better off without.
func surplus(l *layout.Layout, p *layout.Partition, away absences, patience time.Duration) (gone []layout.NodeID) {
	if !l.IsUp(p.Owner) {
		return nil
	}
	up, wanted := l.OnlyUp(p.Replicas), l.Copies()-1
	for _, id := range p.Replicas {
		if !l.IsUp(id) && (len(up) >= wanted || away[id] >= lastResort*patience) {
			gone = append(gone, id)
		}
	}
	return append(gone, up[min(wanted, len(up)):]...)
}

// keepRepairing gives each partition its number of copies, one move at a time. It adds before it drops.
func (l *leader) keepRepairing() {
	downSince := map[layout.NodeID]time.Time{}
	absent := func(current *layout.Layout) absences {
		away := absences{}
		for _, n := range current.Nodes {
			if n.Down {
				downSince[n.ID] = cmp.Or(downSince[n.ID], time.Now())
				away[n.ID] = time.Since(downSince[n.ID])
			} else {
				delete(downSince, n.ID)
			}
		}
		return away
	}
	trim := func(old *layout.Layout) *layout.Layout {
		away := absent(old)
		return old.WithoutReplicas(func(p *layout.Partition) []layout.NodeID { return surplus(old, p, away, l.ReplaceAfter) })
	}
	for pace(l.ctx, l.Beat, nil) {
		current := l.Layouts.Current()
		for _, id := range shortfalls(current, absent(current), l.ReplaceAfter) {
			current = l.Layouts.Current()
			if t, i, err := current.Partition(id); err == nil && l.ctx.Err() == nil && lacks(current, &t.Partitions[i], absent(current), l.ReplaceAfter) {
				l.rebuild(current, &t.Partitions[i])
			}
		}
		if current = l.Layouts.Current(); trim(current) != current {
			_, _ = l.change(trim)
		}
		for id, away := range absent(current) {
			// Another node has taken its address, as one with a new disk does. Should it return, it works again.
			if n := current.Node(id); n.Address == "" && n.Stage == layout.Working && away >= l.ReplaceAfter && !current.Holds(id) {
				_, _ = l.change(func(old *layout.Layout) *layout.Layout { return old.Staged(id, layout.Working, layout.Retiring) })
			}
		}
	}
}

func (l *leader) rebuild(current *layout.Layout, p *layout.Partition) {
	order := layout.Move{Partition: p.ID, To: current.Spare(p), AsReplica: true}
	if err := l.Move(l.ctx, p.Owner, order); err == nil {
		l.Logger.Info("a partition has one more copy", "partition", p.ID, "node", order.To)
	} else if l.ctx.Err() == nil {
		l.Logger.Warn("a partition could not be copied yet", "partition", p.ID, "node", order.To, "cause", err)
	}
}
