//go:build gms_pure_go

package sqlsplit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/operators"
)

// Runner runs the local parts of plans. It is safe for many goroutines.
type Runner struct{ engine operators.Engine }

// NewRunner returns one whose queries hold at most some bytes together, and write the rest to temporary files.
func NewRunner(budget func() int64) *Runner {
	return &Runner{operators.Engine{Space: tempfile.Temporary(budget), Now: time.Now}}
}

// Close removes the temporary files.
func (r *Runner) Close() error { return r.engine.Space.Close() }

// Query starts a plan. The transaction may be nil if that reads no table, and must not be used until the stream is closed.
func (r *Runner) Query(ctx context.Context, tx backend.Txn, p *Plan, args []value.Value) (vector.Stream, error) {
	statement, err := sqlparse.Parse(ctx, p.local)
	if err != nil {
		return nil, err
	}
	_, stream, err := r.engine.Query(ctx, &storage{ctx: ctx, space: r.engine.Space, tx: tx, inputs: p.inputs, args: args}, statement, args)
	return stream, err
}

// storage is the operators.Storage of the inputs of one run.
type storage struct {
	ctx    context.Context
	space  *tempfile.Space
	inputs []input
	args   []value.Value
	// mu guards tx and its streams, which several workers read.
	mu sync.Mutex
	tx backend.Txn
}

var errOnlyScans = errors.New("the result of a node can only be read from its start")

func (*storage) Nodes() int { return 1 }
func (*storage) Close()     {}

func (*storage) RunSlices(*operators.Fragment) (operators.Partials, error) { return nil, errOnlyScans }

func (s *storage) Table(name string) (operators.Table, error) {
	at := slices.IndexFunc(s.inputs, func(in input) bool { return in.table.Name == name })
	if at < 0 {
		return nil, fmt.Errorf("%w: %q", errs.ErrNoTable, name)
	}
	return table{s, s.inputs[at]}, nil
}

// table is an input. No condition reads its key, so the engine only ever scans all of it.
type table struct {
	*storage
	input
}

func (t table) Schema() *schema.Table { return t.table }
func (table) Distributed() bool       { return false }
func (table) Indexes() []*index.Index { return nil }

// Estimate is a guess.
func (table) Estimate(*index.Index, key.Range) (int64, error) { return 1 << 16, nil }

func (table) LookUp(*index.Index, [][]byte, []int, int) (*vector.Batch, error) {
	return nil, errOnlyScans
}
func (table) KeyBy(*index.Index, []byte) ([]byte, error) { return nil, errOnlyScans }

func (t table) Scan(_ *index.Index, scan backend.Scan) (vector.Stream, error) {
	if scan.Reverse {
		return nil, errOnlyScans
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	_, stream, err := t.tx.Query(t.text, t.args)
	if err != nil {
		return nil, err
	}
	return &numbered{mu: &t.mu, inner: stream, left: cmp.Or(scan.Limit, math.MaxInt)}, nil
}

func (t table) Run(f *operators.Fragment, _ key.Ranges) (operators.Partials, error) {
	// A sample would cost as much as the query.
	return &scan{t, f, f.Sampling()}, nil
}

// scan is the operators.Partials of a table, which has one range of keys.
type scan struct {
	table
	fragment *operators.Fragment
	done     bool
}

func (s *scan) Next() (none vector.Stream, _ error) {
	if s.done {
		return none, nil
	}
	s.done = true
	stream, err := s.Scan(nil, backend.Scan{Reverse: s.fragment.Reverse()})
	if err != nil {
		return nil, err
	}
	return s.fragment.Partial(s.ctx, s.space, operators.SourceOf(stream)), nil
}

// numbered adds a column that counts the rows of a stream.
type numbered struct {
	mu    *sync.Mutex
	inner vector.Stream
	next  int64
	// left counts the rows that may still be returned.
	left int
}

func (n *numbered) Next() (none *vector.Batch, _ error) {
	if n.left == 0 {
		return none, nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	b, err := n.inner.Next()
	if b == nil {
		return nil, err
	}
	if b.Rows() > n.left {
		b = b.Head(n.left)
	}
	n.left -= b.Rows()
	wider := *b
	wider.Columns = append(slices.Clip(b.Columns), vector.NewBatch([]schema.Column{{Type: value.Type{Kind: value.Int64}}}).Columns[0])
	for range b.Len {
		wider.Columns[len(b.Columns)].Append(value.OfInt(n.next))
		n.next++
	}
	return &wider, nil
}

func (n *numbered) Close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.inner.Close()
}
