package operators

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// mostSentFilterWords bounds the bits of a key filter that are sent. Of a larger one, only the bounds are.
const mostSentFilterWords = 1 << 19

// sentFragment is a fragment on its way to another node.
type sentFragment struct {
	// Plan is the scan, the stages and the sink as one tree. The build side of each join is the rows of its hash table.
	Plan []byte `cbor:"1,keyasint"`
	// Sink says which sink the nodes at the top of the tree stand for.
	Sink sinkKind `cbor:"2,keyasint,omitempty"`
	// Returned is that of an output, and TableRows that of a sampler.
	Returned  []plan.ColumnID `cbor:"3,keyasint,omitempty"`
	TableRows int64           `cbor:"4,keyasint,omitempty"`
	Ordered   bool            `cbor:"5,keyasint,omitempty"`
	Profile   bool            `cbor:"6,keyasint,omitempty"`
	Filters   []sentFilter    `cbor:"7,keyasint,omitempty"`
	// Sliced counts the nodes of the tree, parents first, up to and including a repartitioned join. Filters are for that, or for the scan.
	Sliced int `cbor:"8,keyasint,omitempty"`
}

type sinkKind uint8

const (
	// plainSink is an output without nodes.
	plainSink sinkKind = iota
	outputSink
	groupingSink
	samplerSink
)

type sentFilter struct {
	Column   plan.ColumnID `cbor:"1,keyasint"`
	Least    value.Value   `cbor:"2,keyasint"`
	Greatest value.Value   `cbor:"3,keyasint"`
	Bits     []byte        `cbor:"4,keyasint,omitempty"`
	Bloom    bool          `cbor:"5,keyasint,omitempty"`
	Listed   []value.Value `cbor:"6,keyasint,omitempty"`
	Slice    Slice         `cbor:"7,keyasint,omitzero"`
}

// Encode serializes the fragment for [DecodeFragment]. It does the work once, however many nodes it is sent to.
func (f *Fragment) Encode() ([]byte, error) {
	e := &f.encoding
	e.once.Do(func() { e.data, e.err = f.encode() })
	f.profile.of(f.sourceNode()).addSent(len(e.data))
	return e.data, e.err
}

type encoding struct {
	once sync.Once
	data []byte
	err  error
}

func (f *Fragment) encode() ([]byte, error) {
	root, origins, err := f.tree()
	if err != nil {
		return nil, err
	}
	sent := sentFragment{Plan: plan.Encode(root, f.columns), Ordered: f.ordered, Profile: f.profile != nil}
	var filters keyFilters
	root.Walk(func(n *plan.Node) {
		if f.measured = append(f.measured, cmp.Or(origins[n], n)); f.repartition != nil && n == f.repartition.node {
			sent.Sliced, filters = len(f.measured), f.repartition.filters
		}
	})
	if f.table != nil {
		filters = f.table.keyFilters
	}
	switch s := f.sink.(type) {
	case *output:
		if sent.Returned = s.returned; len(s.chain) > 0 {
			sent.Sink = outputSink
		}
	case *grouping:
		sent.Sink = groupingSink
	case *sampler:
		sent.Sink, sent.TableRows = samplerSink, s.tableRows
	}
	for _, k := range filters {
		filter := sentFilter{Column: k.Column, Least: k.least, Greatest: k.greatest, Listed: k.listed, Slice: k.slice}
		if len(k.bits) <= mostSentFilterWords {
			filter.Bits, filter.Bloom = rawbytes.Of(k.bits), k.bloom
		}
		sent.Filters = append(sent.Filters, filter)
	}
	return codec.Encode(sent), nil
}

// sourceNode returns the node whose rows a fragment that is sent starts with.
func (f *Fragment) sourceNode() *plan.Node {
	if f.repartition != nil {
		return f.repartition.node
	}
	return f.table.top()
}

// tree returns the fragment as a plan that reads nothing but tables, and the node that each of its new nodes stands for.
func (f *Fragment) tree() (root *plan.Node, origins map[*plan.Node]*plan.Node, _ error) {
	origins = map[*plan.Node]*plan.Node{}
	over := func(n *plan.Node, inputs ...*plan.Node) *plan.Node {
		copied := &plan.Node{Op: n.Op, Inputs: inputs, Outputs: n.Outputs}
		origins[copied] = n
		return copied
	}
	if root = f.sourceNode(); f.table != nil && f.table.conditions == nil {
		// The keys that are read guarantee the filter.
		root = over(root)
		root.Op, root.Outputs = f.table.Scan, f.table.columns
	}
	for _, s := range f.stages {
		switch {
		case s.table == nil:
			root = over(s.node, root)
		case s.table.join.tracksBuild():
			return nil, nil, fmt.Errorf("%w: the node has joined a cluster during the query", errs.ErrConflict)
		case s.table.join.BuildLeft:
			root = over(s.node, s.table.asValues(), root)
		default:
			root = over(s.node, root, s.table.asValues())
		}
	}
	for _, n := range f.sink.nodes() {
		root = over(n, root)
	}
	return root, origins, nil
}

func (t *hashTable) asValues() *plan.Node {
	return plan.New(&plan.Values{Columns: t.join.columns, Rows: []*vector.Batch{t.rows.Head(t.len)}})
}

// DecodeFragment returns a fragment that another node has sent, for one call of Partial on the rows of its table. The caller closes it if
// that call does not come.
func DecodeFragment(ctx context.Context, space *tempfile.Space, data []byte, table *schema.Table) (*Fragment, error) {
	f, err := (&query{space: space}).decodeFragment(ctx, data, func(id schema.TableID, generation schema.Generation) (*schema.Table, error) {
		if id != table.ID || generation != table.Generation {
			return nil, codec.ErrMalformed
		}
		return table, nil
	})
	if err == nil && f.table == nil {
		f.Close()
		return nil, codec.ErrMalformed
	}
	return f, err
}

func (q *query) decodeFragment(ctx context.Context, data []byte, tables plan.Tables) (f *Fragment, err error) {
	x := q.newExecution(ctx)
	defer func() {
		if err != nil {
			x.close()
		}
	}()
	defer errs.Recover(&err)
	var sent sentFragment
	if err := codec.Decode(data, &sent); err != nil {
		return nil, err
	}
	if q.plan, err = plan.Decode(sent.Plan, tables); err != nil {
		return nil, err
	}
	if q.remote = true; sent.Profile {
		q.profile = new(profile)
	}
	f = &Fragment{ordered: sent.Ordered, profile: q.profile, received: x}
	q.plan.Root.Walk(func(n *plan.Node) { f.measured = append(f.measured, n) })
	if sent.Sliced > 0 {
		q.sliced = f.measured[sent.Sliced-1]
	}
	var below *plan.Node
	if f.sink, below, err = x.sinkOf(&sent); err != nil {
		return nil, err
	}
	for _, k := range sent.Filters {
		set := &keySet{least: k.Least, greatest: k.Greatest, bloom: k.Bloom, listed: k.Listed, slice: k.Slice}
		if len(k.Bits) > 0 {
			set.bits = make([]uint64, len(k.Bits)/8)
			copy(rawbytes.Of(set.bits), k.Bits)
		}
		set.prepare()
		q.sentFilters = append(q.sentFilters, keyFilter{k.Column, set})
	}
	if f.pipeline, err = x.pipeline(below, demand{}); err == nil && f.table != nil {
		f.table.keyFilters = q.sentFilters
		f.table.compile(new(access), plan.Condition(f.table.conditions))
	}
	return f, err
}

// sinkOf returns the sink of a fragment that has been received, and the node below it.
func (x *execution) sinkOf(sent *sentFragment) (sink, *plan.Node, error) {
	root := x.plan.Root
	switch sent.Sink {
	case plainSink:
		return x.plainOutput(sent.Returned), root, nil
	case outputSink:
		s, below := x.outputOf(root, sent.Returned)
		return s, below, nil
	case groupingSink:
		s, err := x.groupingOf(root, root.Op.(*plan.Aggregate))
		return s, root.Inputs[0], err
	default:
		return &sampler{x.plan.Columns.Types(root.Outputs.IDs()), sent.TableRows}, root, nil
	}
}
