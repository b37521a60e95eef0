package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// fanWidth is the pieces that work ahead of their turn.
const fanWidth = 8

// fan has the nodes of a query work side by side, and gives their streams in order.
type fan struct {
	fragments []*fragment
	cancel    context.CancelFunc
}

// fragment is what was one piece when the query began. A move may have made several of it since.
type fragment struct {
	pieces
	// opened is nil until it is started, and is closed once first and err are set.
	opened chan struct{}
	first  vector.Stream
	err    error
}

// fanOut returns nil if there is one piece, or if the transaction has something that may change under the others.
func (p *pieces) fanOut() *fan {
	l := p.tx.m.Layouts.Current()
	t := l.Table(p.table.ID)
	if !l.Clustered || t == nil || p.holds || p.tx.locking() {
		return nil
	}
	f := new(fan)
	for rest, more := p.rest.Range, p.more; more; {
		b := &fragment{pieces: *p}
		b.rest.Range, _ = t.FirstPiece(rest, p.rest.Reverse)
		rest, more = rest.Beyond(b.rest.Range, p.rest.Reverse)
		if len(b.rest.Within(b.rest.Range)) > 0 {
			f.fragments = append(f.fragments, b)
		}
	}
	if len(f.fragments) < 2 {
		return nil
	}
	ctx, cancel := context.WithCancel(p.tx.ctx)
	f.cancel = cancel
	for _, b := range f.fragments {
		b.ctx = ctx
	}
	return f
}

func (b *fragment) start() {
	if b.opened != nil {
		return
	}
	b.opened = make(chan struct{})
	go func() {
		defer close(b.opened)
		defer errs.Recover(&b.err)
		b.first, b.err = b.next()
	}()
}

// next is that of pieces.
func (f *fan) next() (stream vector.Stream, err error) {
	for ; len(f.fragments) > 0; f.fragments = f.fragments[1:] {
		for _, b := range f.fragments[:min(fanWidth, len(f.fragments))] {
			b.start()
		}
		b := f.fragments[0]
		<-b.opened
		stream, err, b.first = b.first, b.err, nil
		if stream == nil && err == nil {
			stream, err = b.next()
		}
		if stream != nil || err != nil {
			break
		}
	}
	return stream, err
}

func (f *fan) close() {
	f.cancel()
	for _, b := range f.fragments {
		if b.opened != nil {
			<-b.opened
		}
		if b.first != nil {
			b.first.Close()
		}
	}
	f.fragments = nil
}
