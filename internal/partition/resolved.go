package partition

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// resolved is a morsel's rows, once each key has one winner.
type resolved struct {
	// leaf has no live row outside from and to.
	leaf     *vector.Batch
	from, to int
	// The morsel's row i goes before the leaf's row places[i].
	places []int
}

// trim leaves out the dead rows with which a read starts, and returns their number.
func (r *resolved) trim(reverse bool) (dead int) {
	rows := r.to - r.from
	if reverse {
		r.to = max(min(r.leaf.LastLive()+1, r.to), r.from)
	} else if first := r.leaf.NextLive(r.from); first >= 0 {
		r.from = first
	} else {
		r.from = r.to
	}
	return rows - (r.to - r.from)
}

// interleave appends the first live rows in order, as picks for vector.Mix.
func (r *resolved) interleave(picks []int32, reverse bool, limit int) []int32 {
	i, n, step := r.from, 0, 1
	if reverse {
		i, n, step = r.to-1, len(r.places)-1, -1
	}
	for picks = slices.Grow(picks, min(limit, max(r.to-r.from, 0)+len(r.places))); len(picks) < limit; {
		inLeaf, inNewer := i >= r.from && i < r.to, n >= 0 && n < len(r.places)
		switch {
		case inNewer && (!inLeaf || r.places[n] <= i != reverse):
			picks, n = append(picks, ^int32(n)), n+step
		case !inLeaf:
			return picks
		case r.leaf.Live == nil || r.leaf.Live.Has(i):
			picks, i = append(picks, int32(i)), i+step
		default:
			i += step
		}
	}
	return picks
}
