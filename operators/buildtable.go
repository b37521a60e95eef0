package operators

import (
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"sync/atomic"
)

// index makes the loaded rows ready to be probed, and maybe makes their key filters. The other columns are copied meanwhile.
func (t *hashTable) index(withFilters bool) error {
	types, keyed := t.join.plan.Types(t.join.columns), plan.ColumnSet(nil)
	t.rows = vector.Batch{Len: t.len + int(kernel.Bit(t.join.padsProbe())), Columns: make([]vector.Vector, len(types))}
	for _, k := range t.join.keys {
		if id, isColumn := k.build.Position(); isColumn && k.build.Type.Kind != value.Float64 {
			keyed = keyed.Union(plan.SetOf(plan.ColumnID(id)))
		} else {
			keyed = t.join.build.Outputs
		}
	}
	var keyTasks, otherTasks []func() error
	for c, id := range t.join.columns {
		if task := func() error { return t.concatenate(c, types[c], keyed.Has(id)) }; keyed.Has(id) {
			keyTasks = append(keyTasks, task)
		} else {
			otherTasks = append(otherTasks, task)
		}
	}
	err := t.runAll(keyTasks)
	if err == nil {
		err = t.computeKeys()
	}
	if err != nil {
		return err
	}
	t.listKeyed()
	mayRank := true
	for i := range t.keys {
		mayRank = mayRank && !t.matchesNull(i)
	}
	tasks := []func() error{func() error { return t.build(t.job, t.keys, t.keyed, mayRank) }}
	if withFilters {
		tasks = append(tasks, t.makeFilters)
	}
	if err := t.runAll(append(tasks, otherTasks...)); err != nil {
		return err
	}
	if t.loaded = nil; t.join.tracksBuild() {
		t.matched = make([]atomic.Uint32, t.len/32+1)
	}
	t.measure()
	t.grant.Set(int64(t.rows.Size()+t.indexBytes()) + 8*int64(t.len))
	return t.job.ctx.Err()
}

func (t *hashTable) runAll(tasks []func() error) error {
	return t.job.inParallel(t.len, len(tasks), func(i int) error { return tasks[i]() })
}

func (t *hashTable) measure() {
	for c := range t.rows.Columns {
		t.longest += longestEntry(&t.rows.Columns[c])
	}
}

func (t *hashTable) listKeyed() {
	present := vector.NewMask(t.rows.Len)
	present.SetRange(0, t.len)
	for i, v := range t.keys {
		if !t.join.keys[i].nullsEqual {
			kernel.AndNot(present, v.Nulls)
		}
	}
	t.keyed = kernel.Rows(nil, present, present.Count())
}

// concatenate copies one column of the loaded rows. It packs values that are no key and that many pairs will have, if they allow that.
func (t *hashTable) concatenate(c int, of value.Type, isKey bool) error {
	v, repeated := &t.rows.Columns[c], !isKey && t.join.repeatsBuildRows(t.len)
	if of.Kind.IsText() && repeated {
		if *v = packStrings(t.job.ctx, t.loaded, c, t.rows.Len); v.Packed {
			return nil
		}
	}
	bytes := 0
	for _, b := range t.loaded {
		bytes += len(b.Columns[c].Data) * int(kernel.Bit(b.Live == nil && !b.Columns[c].Packed))
	}
	*v = vector.Vector{Type: of}
	v.Grow(t.rows.Len, bytes)
	var rows []int32
	for _, b := range t.loaded {
		if err := wait.Yield(t.job.ctx); err != nil {
			return err
		} else if b.Live == nil {
			v.AppendRange(&b.Columns[c], 0, b.Len)
		} else {
			rows = b.LiveRows(rows)
			v.AppendRows(&b.Columns[c], rows)
		}
	}
	if v.Len < t.rows.Len {
		v.Append(value.Value{})
	}
	if of.Kind.Integral() && repeated {
		packNumbers(v)
	}
	return nil
}

func (t *hashTable) computeKeys() error {
	in := layoutOf(t.join.columns, t.join.plan.Len())
	for _, k := range t.join.keys {
		if id, isColumn := k.build.Position(); isColumn && k.build.Type.Kind != value.Float64 {
			t.keys = append(t.keys, &t.rows.Columns[in.position(plan.ColumnID(id))])
			continue
		}
		key := &vector.Vector{Type: keyType(k.build.Type)}
		f, read := in.frame(t.job.ctx), in.positions(t.join.build.Outputs)
		err := drain(t.job.ctx, newSlicer(nil, []*expr.Expr{k.build}, read).all(t.parts()), func(b *vector.Batch) error {
			f.Load(b)
			v, err := f.Eval(k.build)
			if err == nil {
				key.AppendRange(asKey(&f, v), 0, b.Len)
			}
			return err
		})
		if f.Release(); err != nil {
			return err
		}
		if t.keys = append(t.keys, key); t.rows.Len > t.len {
			key.Append(value.Value{})
		}
	}
	return nil
}

// makeFilters makes a filter for each key that is a column of the probing side.
func (t *hashTable) makeFilters() error {
	for i, k := range t.join.keys {
		if id, isColumn := k.probe.Position(); isColumn && k.probe.Type == t.keys[i].Type && !t.matchesNull(i) {
			if set := newKeySet(t.keys[i], t.keyed); set != nil {
				t.filters = append(t.filters, keyFilter{plan.ColumnID(id), set})
			}
		}
	}
	return nil
}
