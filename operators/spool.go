package operators

import (
	"cmp"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// spool holds rows that are read more than once: in memory as far as they fit, and the rest on disk.
type spool struct {
	job
	types []value.Type
	grant *tempfile.Grant
	kept  tempfile.Batches
	rows  int64
}

func (j job) newSpool(types []value.Type) *spool {
	return &spool{job: j, types: types, grant: j.Grant()}
}

// add appends the rows of a batch that never becomes invalid.
func (s *spool) add(b *vector.Batch) error {
	s.rows += int64(b.Rows())
	return s.kept.Add(s, b, s.types)
}

// Fits leaves half of the memory to the operators that read the rows.
func (s *spool) Fits(bytes int64) bool { return bytes <= s.Space().Budget()/2 && s.grant.Grow(bytes) }

// finish ends the writing.
func (s *spool) finish() error { return s.kept.Finish() }

// replay returns the rows so far. finish must have been called since the last add.
func (s *spool) replay() batches {
	return then(replay(slices.Clone(s.kept.Memory)), func() batches {
		if s.kept.Disk == nil {
			return nil
		}
		return s.kept.Disk.Replay()
	})
}

// sharedScan runs a shared subplan to its end, unless that has been done, and returns a pipeline that starts with its rows.
func (x *execution) sharedScan(n *plan.Node, op *plan.SharedScan) (*pipeline, error) {
	root, owner, spools := x.plan.Shared[op.Shared], x.root, &x.spools
	if !root.Recursions.Empty() {
		owner, spools = x, &x.stepSpools
	}
	columns, s := root.Outputs.IDs(), (*spools)[op.Shared]
	if s == nil {
		s = owner.newJob(n).newSpool(x.typesOf(columns))
		rows, err := x.open(root, columns, demand{ordered: true})
		if err == nil {
			err = drain(x.ctx, rows, s.add)
		}
		if err = cmp.Or(err, s.finish()); err != nil {
			return nil, err
		}
		if *spools == nil {
			*spools = map[int]*spool{}
		}
		(*spools)[op.Shared] = s
	}
	p := x.streamPipeline(n, s.replay(), columns, isSorted(root))
	p.layout = p.layout.renamed(op.From, op.Columns, x.plan.Columns.Len())
	return p, nil
}

// isSorted reports whether the rows of a node are in the order of a Sort.
func isSorted(n *plan.Node) bool {
	switch n.Op.(type) {
	case *plan.Sort, *plan.Limit:
		return true
	case *plan.Filter, *plan.Compute, *plan.Distinct:
		return isSorted(n.Inputs[0])
	default:
		return false
	}
}
