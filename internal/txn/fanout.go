package txn

import (
	"cmp"
	"context"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// fanWidth is the number of branches that may run at once.
const fanWidth = 8

// fanOut runs a fragment on several nodes at once, and gives their streams in key order.
type fanOut struct {
	branches []*branch
	cancel   context.CancelFunc
}

// branch is the work for one node.
type branch struct {
	// next opens its next stream, or returns nil. A part of a scan has several if a move has divided it since the scan began.
	next func() (vector.Stream, error)
	// opened is nil until the branch is started, and is closed once first and err are set.
	opened chan struct{}
	first  vector.Stream
	err    error
}

// fanOut returns nil if there is only one piece.
func (p *pieces) fanOut() *fanOut {
	l := p.reader.layouts.Current()
	t := l.Table(p.table.ID)
	if !l.Clustered || t == nil {
		return nil
	}
	var parts []*pieces
	for rest, more := p.rest.Range, p.more; more; {
		part := new(*p)
		part.rest.Range, _ = t.FirstPiece(rest, p.rest.Reverse)
		rest, more = rest.Beyond(part.rest.Range, p.rest.Reverse)
		if len(part.rest.Within(part.rest.Range)) > 0 {
			parts = append(parts, part)
		}
	}
	if len(parts) < 2 {
		return nil
	}
	ctx, cancel := context.WithCancel(cmp.Or(p.ctx, p.reader.ctx))
	f := &fanOut{cancel: cancel}
	for _, part := range parts {
		part.ctx, f.branches = ctx, append(f.branches, &branch{next: part.Next})
	}
	return f
}

func (part *branch) start() {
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

func (f *fanOut) Next() (stream vector.Stream, err error) {
	for ; len(f.branches) > 0; f.branches = f.branches[1:] {
		for _, part := range f.branches[:min(fanWidth, len(f.branches))] {
			part.start()
		}
		part := f.branches[0]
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

func (f *fanOut) Close() {
	f.cancel()
	for _, part := range f.branches {
		if part.opened != nil {
			<-part.opened
		}
		if part.first != nil {
			part.first.Close()
		}
	}
	f.branches = nil
}
