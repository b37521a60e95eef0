package operators

import (
	"context"
	"slices"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// sink is the operator at the end of a pipeline. It runs in two halves, so that only partial results cross the network.
type sink interface {
	// partial runs where the rows are, and returns batches of partialTypes. final says that there is no other partial result.
	partial(j job, r *running, final bool) batches
	partialTypes() []value.Type
	// merge runs where the transaction is, and combines the partial results of consecutive key ranges.
	merge(j job, in *partials) batches
	// finish returns the sink's result for that of merge, or for a partial result that is final.
	finish(j job, rows batches) batches
	// blocks reports whether merge returns nothing until every partial result has read all its rows.
	blocks() bool
	// nodes returns the nodes that the sink stands for, from the bottom up.
	nodes() []*plan.Node
}

// Fragment is a pipeline with its sink: the part of a query that runs on each node that has some of its rows. It may run many times at once.
type Fragment struct {
	*pipeline
	sink sink
	// ordered says that the rows must keep the order of the scan.
	ordered bool
	columns *plan.Columns
	profile *profile
	// received is set for a fragment from another node, and has what must be released after it.
	received *execution
	encoding encoding
	// measured has, for each node of the tree that is sent, parents first, the node here whose counters it adds to.
	measured []*plan.Node
}

// Reverse reports whether the keys are read from the last to the first.
func (f *Fragment) Reverse() bool { return f.table.Reverse }

// StopsEarly reports whether the results of later key ranges may never be asked for.
func (f *Fragment) StopsEarly() bool {
	out, ok := f.sink.(*output)
	return ok && out.limited() && !out.sorts()
}

// Sampling reports whether the fragment only gathers statistics. No answer then depends on what it reads.
func (f *Fragment) Sampling() bool {
	_, ok := f.sink.(*sampler)
	return ok
}

// PartialColumns describes the batches that the fragment returns from another node.
func (f *Fragment) PartialColumns() []schema.Column {
	types := f.sink.partialTypes()
	if f.profile != nil {
		types = append(slices.Clip(types), reportType)
	}
	return numbered(types)
}

func numbered(types []value.Type) []schema.Column {
	columns := make([]schema.Column, len(types))
	for i, t := range types {
		columns[i] = schema.Column{Name: "c" + strconv.Itoa(i), Type: t}
	}
	return columns
}

// Partial runs the fragment on the rows of a source, which it takes over. Work starts at the first Next. By the time the stream has ended
// or its Close has returned, no worker is left, source is closed, and the fragment's memory and files in space are released.
func (f *Fragment) Partial(ctx context.Context, space *tempfile.Space, source vector.Source) vector.Stream {
	r := &running{Fragment: f, scan: newScan(ctx, source, f.table)}
	j := job{r.scan.ctx, space.Lease(r.scan.ctx)}
	r.sinkProfile().watch(j.Lease)
	release := func() {
		r.scan.close()
		j.Close()
		f.Close()
	}
	out := new(partialStream)
	out.Stream = newStream(ctx, release, func() batches {
		rows := r.scan.withCause(f.sink.partial(j, r, out.final))
		if f.received == nil {
			return rows
		}
		if rows = splitWide(rows); f.profile != nil {
			return f.withReport(rows)
		}
		return rows
	})
	return out
}

// Close releases a fragment from [DecodeFragment]. Its Partial does so too.
func (f *Fragment) Close() {
	if f.received != nil {
		f.received.close()
	}
}

func (f *Fragment) sinkProfile() *counters {
	if f.profile == nil {
		return nil
	}
	return f.profile.of(mainNode(f.sink))
}

// mainNode returns the node that does most of a sink's work, or nil.
func mainNode(s sink) (main *plan.Node) {
	for _, n := range s.nodes() {
		if main = n; isBlocking(n) {
			break
		}
	}
	return main
}

func isBlocking(n *plan.Node) bool {
	switch n.Op.(type) {
	case *plan.Sort, *plan.Distinct, *plan.Aggregate:
		return true
	default:
		return false
	}
}

// partialStream is a partial result that is computed in this process.
type partialStream struct {
	vector.Stream
	// final, if it is set before the first Next, says that there is no other partial result, so groups are returned in final form.
	final bool
}

// running is a fragment that is reading one source.
type running struct {
	*Fragment
	scan *scan
}

// worker starts the pipeline for one worker. onMorsel, if it is set, is called as that worker takes each morsel.
func (r *running) worker(onMorsel func()) batches {
	ctx, rows := r.scan.ctx, r.scan.reader(onMorsel, r.table.newScreen(r.scan))
	if t := r.table; t != nil {
		rows = r.profile.of(t.top()).source(t.filterStage(ctx, rows))
	}
	for _, s := range r.stages {
		if s.start != nil {
			rows = r.profile.of(s.node).stage(s.start)(ctx, rows)
		}
	}
	return rows
}
