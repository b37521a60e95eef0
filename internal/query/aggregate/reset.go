package aggregate

import "github.com/kivi-engine/kivi/internal/base/value"

// resettable is an accumulator that can be emptied in place.
type resettable interface {
	// reset empties the states of the ids below end, which are all that have been used.
	reset(end int)
}

// reset empties the aggregator. It keeps its memory unless that is more than flushed groups need.
func (a *Aggregator) reset() {
	end := a.groups.End()
	if clear(a.tally.rows[:end]); end > 2*CachedGroups {
		a.tally = tally{}
	}
	for i, acc := range a.accumulators {
		if r, ok := acc.(resettable); ok && a.tally.rows != nil {
			r.reset(end)
			continue
		}
		a.accumulators[i] = a.start(a.spec.states[i], 0)
		if d, ok := acc.(*distinct); ok {
			d.seen.reset()
			a.accumulators[i].(*distinct).seen = d.seen
		}
		a.accumulators[i].grow(len(a.tally.rows))
	}
	if a.groups.reset(); len(a.spec.Keys) == 0 {
		a.groups.find(nil, 0)
	}
	a.grow()
}

// reset empties t, which from then on uses only its hash index for many keys: clearing an array would cost more than it saves.
func (t *Groups) reset() {
	empty := NewGroups(t.types(), 0)
	for i := range t.keys.Columns {
		if v := &t.keys.Columns[i]; t.End() <= 2*CachedGroups {
			v.Reset()
			v.Append(value.Value{Type: v.Type})
			empty.keys.Columns[i] = *v
		} else {
			v.Recycle()
		}
	}
	t.index.Release()
	empty.memoryBytes = t.memoryBytes
	empty.lookup, empty.ids, empty.allocated, empty.rising.abandoned = t.lookup, t.ids, min(t.allocated, 2*CachedGroups), true
	if len(t.keys.Columns) > 0 {
		empty.index.Reserve(min(t.End(), CachedGroups-1), 0)
	}
	*t = *empty
}

func (t *Groups) types() []value.Type {
	types := make([]value.Type, len(t.keys.Columns))
	for i := range types {
		types[i] = t.keys.Columns[i].Type
	}
	return types
}
