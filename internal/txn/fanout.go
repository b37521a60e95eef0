package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// fanWidth is the number of fragments that may run at once.
const fanWidth = 8

// fanOut runs a query on several nodes at once, and gives their streams in key order.
type fanOut struct {
	fragments []*fragment
	cancel    context.CancelFunc
}

// fragment is the part of a query that was one piece when the query began. A move may have divided it since.
type fragment struct {
	pieces
	// opened is nil until the fragment is started, and is closed once first and err are set.
	opened chan struct{}
	first  vector.Stream
	err    error
}

// fanOut returns nil if there is only one piece, or if the transaction's writes or snapshot could change while fragments run.
func (p *pieces) fanOut() *fanOut {
	l := p.reader.layouts.Current()
	t := l.Table(p.table.ID)
	if !l.Clustered || t == nil || p.holdsRuns || p.reader.locking() {
		return nil
	}
	f := new(fanOut)
	for rest, more := p.rest.Range, p.more; more; {
		part := &fragment{pieces: *p}
		part.rest.Range, _ = t.FirstPiece(rest, p.rest.Reverse)
		rest, more = rest.Beyond(part.rest.Range, p.rest.Reverse)
		if len(part.rest.Within(part.rest.Range)) > 0 {
			f.fragments = append(f.fragments, part)
		}
	}
	if len(f.fragments) < 2 {
		return nil
	}
	ctx, cancel := context.WithCancel(p.reader.ctx)
	f.cancel = cancel
	for _, part := range f.fragments {
		part.ctx = ctx
	}
	return f
}

func (part *fragment) start() {
	if part.opened != nil {
		return
	}
	part.opened = make(chan struct{})
	go func() {
		defer close(part.opened)
		defer errs.Recover(&part.err)
		part.first, part.err = part.next()
	}()
}

// next returns the next stream, or nil at the end.
func (f *fanOut) next() (stream vector.Stream, err error) {
	for ; len(f.fragments) > 0; f.fragments = f.fragments[1:] {
		for _, part := range f.fragments[:min(fanWidth, len(f.fragments))] {
			part.start()
		}
		part := f.fragments[0]
		<-part.opened
		stream, err, part.first = part.first, part.err, nil
		if stream == nil && err == nil {
			stream, err = part.next()
		}
		if stream != nil || err != nil {
			break
		}
	}
	return stream, err
}

func (f *fanOut) close() {
	f.cancel()
	for _, part := range f.fragments {
		if part.opened != nil {
			<-part.opened
		}
		if part.first != nil {
			part.first.Close()
		}
	}
	f.fragments = nil
}
