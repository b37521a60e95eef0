package operators

import (
	"context"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// preparedRun is one run of a preparedRead. Its arrays are the first memory of its slices.
type preparedRun struct {
	*preparedRead
	directRead
	// covered says that the rows are still entries, and isResult that they need no operator.
	covered, isResult bool

	keySpace  [128]byte
	keysSpace [32][]byte
	rowsSpace [mostShortLeaves]*vector.Batch
}

// reset lets go of the plan and the rows.
func (r *preparedRun) reset() {
	r.preparedRead, r.directRead, r.rowsSpace = nil, directRead{}, [mostShortLeaves]*vector.Batch{}
}

// start reads the rows for some arguments. It returns errTooMany if they need another path.
func (r *preparedRun) start(ctx context.Context, p *preparedRead, table Table, args []value.Value) error {
	if table.Distributed() || p.read.from != nil && !slices.Contains(table.Indexes(), p.read.from) {
		return errTooMany
	}
	r.preparedRead, r.directRead, r.covered = p, p.read, false
	r.ctx, r.table, r.rows = ctx, table, r.rowsSpace[:0]
	if r.filter == nil && p.rest != nil {
		rest, err := plan.ScalarsWith(p.rest, args)
		if err != nil {
			return errTooMany
		}
		r.filter = plan.Condition(rest)
	}
	prefix := r.keySpace[:0]
	for i := range p.equal {
		v, ok := p.equal[i].ValueFor(args)
		if !ok {
			return errTooMany
		}
		prefix = p.parts[i].Append(prefix, v.Type, v)
	}
	var err error
	if p.point {
		err = r.readPoint(prefix, args)
	} else {
		err = r.readRanges(prefix, args)
	}
	r.isResult = err == nil && r.becomeResult(args)
	return err
}

func (r *preparedRun) readPoint(k []byte, args []value.Value) (err error) {
	if r.from != nil {
		if k, err = r.table.KeyBy(r.from, k); k == nil {
			return err
		}
	}
	b, err := r.lookUp(append(r.keysSpace[:0], k))
	if err != nil || b.Len == 0 {
		return err
	}
	for i := range r.others {
		c := &r.others[i]
		v, ok := c.ValueFor(args)
		if !ok {
			return errTooMany
		}
		if id, _ := c.Column.Column(); !c.Holds(b.Columns[r.layout.position(id)].Value(b.NextLive(0)), v) {
			return nil
		}
	}
	return r.keepPassing(b)
}

// readRows looks some rows up. A single row stays in its leaf, so a very few results are cheaper in a batch each than copied to one.
func (r *preparedRun) readRows(keys [][]byte) error {
	singly := len(keys) <= mostShortLeaves && r.picks != nil && r.fold == nil && r.computed == nil && r.filter == nil
	for len(keys) > 0 {
		count := len(keys)
		if singly {
			count = 1
		}
		b, err := r.lookUp(keys[:count])
		if err == nil {
			err = r.keepPassing(b)
		}
		if err != nil {
			return err
		}
		// A batch without a mask is a copy after all.
		keys, singly = keys[count:], singly && b.Live != nil
	}
	return nil
}

// input returns the rows for the operators above the scan.
func (r *preparedRun) input() []*vector.Batch {
	for i := 0; i < len(r.rows) && r.covered; i++ {
		r.rows[i] = r.from.RowsOf(r.rows[i])
	}
	r.covered = false
	return r.rows
}
