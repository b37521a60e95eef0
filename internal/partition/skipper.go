package partition

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// A range is noted if it has so many dead versions, or if it extends one that is known.
	worthNoting = 16
	// A scan looks at up to leastEffort recent versions in order to use a note, and at effortPerDead more for each dead one that it has passed.
	leastEffort, effortPerDead = 256, 16
)

// skipper is one source's use of the notes of dead keys. See deadkeys.go.
type skipper struct {
	*Selection
	// p is the partition that is being read. It is nil while notes are of no use.
	p *Partition
	// shared has the ranges in which the snapshot sees no row, and private those in which the transaction sees none.
	shared, private key.Ranges
	// passed counts the dead versions so far. If shared is not known yet, it is asked for again once they reach retryAt.
	passed, retryAt int

	// noting is set unless the source reads several ranges. gap is then the keys since its last row, and found has earlier gaps.
	noting bool
	gap    gap
	found  []key.Range
}

// gap is a range with no rows.
type gap struct {
	keys key.Range
	// dead counts its versions, and known says that a part of it was noted before.
	dead        int
	open, known bool
}

// deadness says which layers are known to have no row in a range.
type deadness uint8

const (
	notKnownDead deadness = iota
	deadInPartition
	deadWithPrivate
)

func (k *skipper) effort() int { return leastEffort + effortPerDead*k.passed }

// idle reports whether first has nothing to say about p, as is usual.
func (k *skipper) idle(p *Partition) bool {
	return k.p == p && k.retryAt == 0 && len(k.shared)+len(k.private) == 0
}

// first returns the part at the start of r that is either known to be dead, or is not.
func (k *skipper) first(p *Partition, r key.Range) (key.Range, deadness) {
	if k.p != p {
		k.enter(p)
	}
	if k.retryAt > 0 && k.passed >= k.retryAt {
		k.ask()
	}
	r, dead := firstPart(r, k.private, k.Reverse)
	if dead {
		return r, deadWithPrivate
	}
	if r, dead = firstPart(r, k.shared, k.Reverse); dead {
		return r, deadInPartition
	}
	return r, notKnownDead
}

// firstPart returns the part at the start of r, or in reverse at its end, that lies wholly within some ranges or wholly outside them.
func firstPart(r key.Range, ranges key.Ranges, reverse bool) (_ key.Range, within bool) {
	if len(ranges) == 0 {
		return r, false
	}
	if ranges = ranges.Meeting(r); len(ranges) == 0 {
		return r, false
	}
	next := ranges[0]
	if reverse {
		next = ranges[len(ranges)-1]
	}
	if before, some := r.Beyond(next, !reverse); some {
		return before, false
	}
	return r.Intersect(next), true
}

func (k *skipper) enter(p *Partition) {
	if k.leave(); k.NoPruning || k.Snapshot == mvcc.Latest {
		return
	}
	if k.p = p; k.Private.Notes != nil {
		k.private = k.Private.deadAt(k.Snapshot)
	}
	k.ask()
}

func (k *skipper) ask() {
	var known bool
	if k.shared, known = k.p.deadAt(k.Snapshot, k.effort()); known {
		k.retryAt = 0
	} else {
		k.retryAt = 2*k.passed + worthNoting
	}
}

// leave notes what has been found in the current partition.
func (k *skipper) leave() {
	if k.p == nil {
		return
	}
	if k.endGap(); len(k.found) > 0 {
		for i, r := range k.found {
			k.found[i] = key.Range{From: slices.Clone(r.From), To: slices.Clone(r.To)}
		}
		found := key.Union(k.found)
		if k.Private.Notes != nil {
			k.Private.noteDead(bounded(k.private, found), k.Snapshot)
		}
		if found = k.Private.unwritten(found); len(found) > 0 {
			k.p.noteDead(found, k.Snapshot, k.effort())
		}
	}
	*k = skipper{Selection: k.Selection, noting: k.noting}
}

// pass is told of each range that turns out to have no rows.
func (k *skipper) pass(keys key.Range, dead int, known bool) {
	if !k.noting || k.p == nil {
		return
	}
	if k.gap.open {
		keys = k.gap.keys.Through(keys, k.Reverse)
	}
	k.gap = gap{keys, k.gap.dead + dead, true, k.gap.known || known}
}

func (k *skipper) worthwhile(dead int) bool {
	// Noting copies all ranges.
	return dead >= worthNoting || k.gap.known && dead > (len(k.shared)+len(k.private))/64
}

// endGap is called when the scan has come to a row, or can't tell.
func (k *skipper) endGap() {
	if !k.gap.open {
		return
	}
	if k.worthwhile(k.gap.dead) && !k.gap.keys.Empty() && len(k.found) < mostDeadRanges {
		k.found = append(k.found, k.gap.keys)
	}
	k.gap = gap{}
}

// read is told of the rows that a morsel has returned, which are nil if there are none. complete says that no limit has cut them short.
func (k *skipper) read(m *morsel, rows *vector.Batch, complete bool) {
	switch {
	case !k.noting || k.p == nil:
	case m.fetched || m.span.Pruned:
		k.endGap()
	case rows == nil:
		k.pass(m.keys, m.leadingDead+m.tombstones, m.knownDead)
	case k.worthwhile(k.gap.dead + m.leadingDead + m.tombstones):
		k.passBetween(m, rows, complete)
	default:
		k.gap = gap{}
	}
}

// passBetween passes the gaps before the first rows of a morsel, for as many rows as there are tombstones to make them worth noting.
func (k *skipper) passBetween(m *morsel, rows *vector.Batch, complete bool) {
	rest, more, newer, dead := m.keys, true, m.newer, m.leadingDead
	at := rows.NextLive(0)
	for left := 1 + m.tombstones/worthNoting; at >= 0 && left > 0 && more; at, left = rows.NextLive(at+1), left-1 {
		row := key.Only(k.View.AppendKeyAt(nil, rows.Columns, at))
		before := key.Range{From: rest.From, To: row.From}
		if k.Reverse {
			before = key.Range{From: row.To, To: rest.To}
		}
		var tombstones int
		tombstones, newer = k.takeTombstones(newer, rest.Through(row, k.Reverse))
		k.pass(before, dead+tombstones, m.knownDead)
		k.endGap()
		rest, more = rest.Beyond(row, k.Reverse)
		dead = 0
	}
	if at < 0 && complete && more {
		tombstones, _ := k.takeTombstones(newer, rest)
		k.pass(rest, tombstones, m.knownDead)
	}
}

// takeTombstones counts the tombstones among the first versions that lie in keys, and returns the other versions.
func (k *skipper) takeTombstones(versions []mvcc.Version, keys key.Range) (tombstones int, rest []mvcc.Version) {
	for len(versions) > 0 {
		v, others := &versions[0], versions[1:]
		if last := len(versions) - 1; k.Reverse {
			v, others = &versions[last], versions[:last]
		}
		if !keys.Contains(v.Key) {
			break
		}
		if versions = others; v.Deleted() {
			tombstones++
		}
	}
	return tombstones, versions
}
