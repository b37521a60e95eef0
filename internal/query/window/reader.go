package window

import (
	"bytes"
	"context"
	"math"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/expr"
)

const (
	// A page takes a small part of the query's memory, within these limits. So do the trees that each call keeps of a few pages.
	sharePerRow                   = 4 << 10
	leastPageRows, mostPageRows   = 32, 2048
	pagesPerShare                 = 64
	leastPageBytes, mostPageBytes = 1 << 10, 256 << 10
)

// reader cuts the input into pages, finds where its partitions start, and adds the hidden columns.
type reader struct {
	buffer
	spec Spec
	// frame is for one use at a time.
	frame               expr.Frame
	pageRows, pageBytes int
	// in is nil once the input has ended.
	in func() (*vector.Batch, error)
	// input is the batch that is being read, and unread lists its remaining rows.
	input        []*vector.Vector
	unread, list []int32

	// hidden computes each hidden column for the page that the frame has loaded.
	hidden []func() (vector.Vector, error)
	// peers is the position of the hidden column that numbers the peer groups, or 0 if no call needs it.
	peers int
	// last and lastRows are the latest page, and changes has the rows of the next that differ from the row before.
	last     page
	lastRows *vector.Batch
	changes  vector.Mask
	// starts has the first row of each partition that has yet to be output in full. At the end of the input, the number of rows follows.
	starts []int
}

func newReader(ctx context.Context, lease *tempfile.Lease, s Spec, in func() (*vector.Batch, error)) *reader {
	return &reader{
		buffer: buffer{ctx: ctx, lease: lease, grant: lease.Grant(), types: slices.Clip(s.Types)},
		spec:   s, frame: expr.NewFrame(ctx), in: in, last: page{number: -1},
		pageRows:  int(min(max(lease.Share()/sharePerRow/int64(max(len(s.Calls), 1)), leastPageRows), mostPageRows)),
		pageBytes: int(min(max(lease.Share()/pagesPerShare, leastPageBytes), mostPageBytes)),
	}
}

func (r *reader) close() {
	r.dropBefore(math.MaxInt)
	r.grant.Set(0)
	r.frame.Release()
}

func (r *reader) hide(t value.Type, compute func() (vector.Vector, error)) (position int) {
	r.types, r.hidden = append(r.types, t), append(r.hidden, compute)
	return len(r.types) - 1
}

// column returns the position of a column with the values of e.
func (r *reader) column(e *expr.Expr) int {
	if position, ok := e.Position(); ok {
		return position
	}
	return r.hide(e.Type, func() (vector.Vector, error) {
		plain := vector.Vector{Type: e.Type}
		v, err := r.frame.Eval(e)
		if err == nil {
			plain.AppendRange(v, 0, v.Len)
		}
		return plain, err
	})
}

// peerColumn returns the position of a column that rises by one at each new peer group or partition.
func (r *reader) peerColumn() int {
	if r.peers > 0 {
		return r.peers
	}
	var group int64
	r.peers = r.hide(intType, func() (vector.Vector, error) {
		groups, changes, number := make([]int64, r.frame.Len), r.changes, group
		for row := range groups {
			number += int64(changes[row>>6] >> (row & 63) & 1)
			groups[row] = number
		}
		group = number
		return intVector(groups), nil
	})
	return r.peers
}

func intVector(values []int64) vector.Vector {
	return vector.Vector{Type: intType, Len: len(values), Ints: values}
}

// readPage adds the next page to the buffer, if the input has more rows.
func (r *reader) readPage() error {
	b := &vector.Batch{Columns: make([]vector.Vector, len(r.spec.Types), len(r.types))}
	for i, t := range r.spec.Types {
		b.Columns[i].Type = t
	}
	for bytes := 0; b.Len < r.pageRows && bytes < r.pageBytes && r.in != nil; {
		if len(r.unread) == 0 {
			if err := r.readBatch(); err != nil {
				return err
			}
			continue
		}
		rows := r.unread[:min(len(r.unread), r.pageRows-b.Len)]
		if len(r.input) > 0 {
			count, size := tempfile.Fit(r.input, rows, r.pageBytes-bytes)
			rows, bytes = rows[:count], bytes+size
		}
		if b.Len == 0 && r.shares(b, len(rows)) {
			r.unread = nil
			break
		}
		for i, v := range r.input {
			b.Columns[i].Reserve(len(rows))
			if first := int(rows[0]); int(rows[len(rows)-1]) == first+len(rows)-1 {
				b.Columns[i].AppendRange(v, first, first+len(rows))
			} else {
				b.Columns[i].AppendRows(v, rows)
			}
		}
		b.Len, r.unread = b.Len+len(rows), r.unread[len(rows):]
	}
	if b.Len > 0 {
		if err := r.addPage(b); err != nil {
			return err
		}
	}
	if r.in == nil {
		r.starts = append(r.starts, r.last.end)
	}
	return r.err
}

// shares makes the input a page as it is, if it is plain and has just so many rows, and if those are enough.
func (r *reader) shares(b *vector.Batch, rows int) bool {
	if len(r.input) == 0 || rows < r.pageRows/4 || slices.ContainsFunc(r.input, func(v *vector.Vector) bool { return v.Packed || v.Len != rows }) {
		return false
	}
	for i, v := range r.input {
		b.Columns[i] = v.Slice(0, rows)
	}
	b.Len = rows
	return true
}

func (r *reader) readBatch() error {
	if err := wait.Yield(r.ctx); err != nil {
		return err
	}
	b, err := r.in()
	if b == nil || err != nil {
		r.in, r.input = nil, nil
		return err
	}
	r.list = b.LiveRows(r.list)
	// A batch without a live row may lack its columns.
	if r.unread = r.list; len(r.list) > 0 {
		r.input = b.Vectors()[:len(r.spec.Types)]
	}
	return nil
}

func (r *reader) addPage(b *vector.Batch) error {
	p := &page{span: span{r.last.end, r.last.end + b.Len}, number: r.last.number + 1}
	if r.changes = r.changes.Renew(b.Len); r.lastRows == nil {
		r.changes.Set(0)
	}
	for _, position := range r.spec.Partition {
		r.markChanges(b, position)
	}
	for row := range r.changes.All() {
		r.starts = append(r.starts, p.start+row)
	}
	for i := 0; i < len(r.spec.Order) && r.peers > 0; i++ {
		r.markChanges(b, r.spec.Order[i].Position)
	}
	r.frame.Load(b)
	for _, compute := range r.hidden {
		v, err := compute()
		if err != nil {
			return err
		}
		b.Columns = append(b.Columns, v)
	}
	r.last, r.lastRows, r.pages = *p, b, append(r.pages, p)
	r.admit(p, b)
	return nil
}

// markChanges adds the rows to changes in which a column differs from the row before.
func (r *reader) markChanges(b *vector.Batch, position int) {
	v := &b.Columns[position]
	if r.lastRows != nil && !same(r.lastRows.Columns[position].Value(r.lastRows.Len-1), v.Value(0)) {
		r.changes.Set(0)
	}
	if v.Type.Kind.Integral() && v.Nulls == nil {
		numbers := v.Ints[:b.Len]
		before := numbers[0]
		for w := range r.changes {
			var word uint64
			for i, n := range numbers[64*w : min(64*w+64, b.Len)] {
				word, before = word|kernel.Bit(n != before)<<(i&63), n
			}
			r.changes[w] |= word
		}
		return
	}
	for row := 1; row < b.Len; row++ {
		var differs bool
		switch {
		case v.IsNull(row) || v.IsNull(row-1):
			differs = v.IsNull(row) != v.IsNull(row-1)
		case v.Type.Kind.Variable():
			differs = !bytes.Equal(v.Entry(row), v.Entry(row-1))
		case v.Type == floatType:
			differs = value.FloatRank(v.Floats[row]) != value.FloatRank(v.Floats[row-1])
		default:
			differs = v.Ints[row] != v.Ints[row-1]
		}
		r.changes[row>>6] |= kernel.Bit(differs) << (row & 63)
	}
}

func same(a, b value.Value) bool {
	return a.IsNull() == b.IsNull() && (a.IsNull() || value.Compare(a, b) == 0)
}
