package operators

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// profile is what EXPLAIN ANALYZE measures. The methods of a nil profile, and of nil counters, measure nothing and cost next to nothing.
type profile struct {
	mu    sync.Mutex
	nodes map[*plan.Node]*counters
}

// counters measures one node. Any number of workers may use it.
type counters struct {
	// nanos adds up the time of all workers. sent is the bytes that have crossed the network.
	rows, nanos, sent atomic.Int64
	// remoteMemory is the most that one other node has reported.
	remoteMemory atomic.Int64

	mu sync.Mutex
	// leases has those that may still grow, and memory the peak of the others.
	leases  []*tempfile.Lease
	memory  int64
	spilled bool
	// path is how a scan has found its rows, and placement where a join has run.
	path      *path
	placement placement
}

// placement says where a join runs whose probing rows are on several nodes.
type placement uint8

const (
	broadcast placement = iota
	gathered
	sliced
)

func (c *counters) place(p placement) { c.update(func() { c.placement = p }) }

// forget drops what has been measured for a subtree.
func (p *profile) forget(root *plan.Node) {
	if p != nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		root.Walk(func(n *plan.Node) { delete(p.nodes, n) })
	}
}

func (p *profile) of(n *plan.Node) *counters {
	if p == nil || n == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.nodes[n] == nil {
		if p.nodes == nil {
			p.nodes = map[*plan.Node]*counters{}
		}
		p.nodes[n] = new(counters)
	}
	return p.nodes[n]
}

func (c *counters) update(change func()) {
	if c != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		change()
	}
}

// watch counts the memory of a lease. Only the latest few are kept, since a recursion has some for each step.
func (c *counters) watch(l *tempfile.Lease) {
	const kept = 8
	if c == nil {
		return
	}
	c.update(func() {
		if c.leases = append(c.leases, l); len(c.leases) > kept {
			c.memory, c.spilled, c.leases = max(c.memory, c.leases[0].Peak()), c.spilled || c.leases[0].Spilled(), c.leases[1:]
		}
	})
}

// peak returns the most memory that one part of the operator has held on any node, and whether it has spilled on this one.
func (c *counters) peak() (bytes int64, spilled bool) {
	c.update(func() {
		bytes, spilled = max(c.memory, c.remoteMemory.Load()), c.spilled
		for _, l := range c.leases {
			bytes, spilled = max(bytes, l.Peak()), spilled || l.Spilled()
		}
	})
	return bytes, spilled
}

func (c *counters) add(b *vector.Batch) {
	if c != nil && b != nil {
		c.rows.Add(int64(b.Rows()))
	}
}

func (c *counters) addSent(bytes int) {
	if c != nil {
		c.sent.Add(int64(bytes))
	}
}

func (c *counters) now() (now time.Time) {
	if c != nil {
		now = time.Now()
	}
	return now
}

// since adds the time since began, or subtracts it if sign is -1.
func (c *counters) since(began time.Time, sign int64) {
	if c != nil {
		c.nanos.Add(sign * int64(time.Since(began)))
	}
}

// count counts the rows of in.
func (c *counters) count(in batches) batches {
	if c == nil {
		return in
	}
	return func() (*vector.Batch, error) {
		b, err := in()
		c.add(b)
		return b, err
	}
}

// timed adds the time that in takes. excluding takes it away, for an input that is read while the time runs.
func (c *counters) timed(in batches) batches     { return c.clocked(in, 1) }
func (c *counters) excluding(in batches) batches { return c.clocked(in, -1) }

func (c *counters) clocked(in batches, sign int64) batches {
	if c == nil {
		return in
	}
	return func() (*vector.Batch, error) {
		defer c.since(time.Now(), sign)
		return in()
	}
}

// source measures the start of a pipeline.
func (c *counters) source(in batches) batches { return c.count(c.timed(in)) }

// stage measures a stage, without its input.
func (c *counters) stage(s stage) stage {
	if c == nil {
		return s
	}
	return func(ctx context.Context, in batches) batches { return c.source(s(ctx, c.excluding(in))) }
}

// transform adds the time of a transform.
func (c *counters) transform(t transform) transform {
	if c == nil {
		return t
	}
	return func(b *vector.Batch) (*vector.Batch, error) {
		defer c.since(time.Now(), 1)
		return t(b)
	}
}

// A fragment that is profiled on another node returns one more column, of reportType. It is NULL except in a last row, where it has a
// report for each of the fragment's nodes.
var reportType = value.Type{Kind: value.Bytes}

type report struct {
	Rows      int64     `cbor:"1,keyasint,omitempty"`
	Nanos     int64     `cbor:"2,keyasint,omitempty"`
	Memory    int64     `cbor:"3,keyasint,omitempty"`
	Sent      int64     `cbor:"4,keyasint,omitempty"`
	Placement placement `cbor:"5,keyasint,omitempty"`
}

func (f *Fragment) withReport(rows batches) batches {
	rows = apply(rows, func(b *vector.Batch) (*vector.Batch, error) {
		return &vector.Batch{Len: b.Len, Live: b.Live, Columns: append(slices.Clip(b.Columns), vector.AllNull(reportType, b.Len))}, nil
	})
	return then(rows, func() batches {
		var reports []report
		for _, n := range f.measured {
			c := f.profile.of(n)
			memory, _ := c.peak()
			reports = append(reports, report{c.rows.Load(), c.nanos.Load(), memory, c.sent.Load(), c.placement})
		}
		last := &vector.Batch{Len: 1}
		for _, t := range f.sink.partialTypes() {
			last.Columns = append(last.Columns, vector.AllNull(t, 1))
		}
		last.Columns = append(last.Columns, vector.Repeat(reportType, value.Value{Type: reportType, Data: codec.Encode(reports)}, 1))
		return replay([]*vector.Batch{last})
	})
}

// withoutReport reads a partial result from another node, and adds its report to the profile.
func (f *Fragment) withoutReport(rows batches) batches {
	sender := cmp.Or(f.sinkProfile(), f.profile.of(f.measured[0]))
	return apply(rows, func(b *vector.Batch) (*vector.Batch, error) {
		last := len(b.Columns) - 1
		column, rest := &b.Columns[last], &vector.Batch{Len: b.Len, Columns: b.Columns[:last], Live: b.Live}
		if sender.addSent(rest.Size()); column.IsNull(b.Len - 1) {
			return rest, nil
		}
		var reports []report
		err := codec.Decode(column.Bytes(b.Len-1), &reports)
		for i, r := range reports[:min(len(reports), len(f.measured))] {
			c := f.profile.of(f.measured[i])
			c.rows.Add(r.Rows)
			c.nanos.Add(r.Nanos)
			c.sent.Add(r.Sent)
			c.remoteMemory.Store(max(c.remoteMemory.Load(), r.Memory))
			c.update(func() { c.placement = max(c.placement, r.Placement) })
		}
		return rest.Head(rest.Rows() - 1), err
	})
}
