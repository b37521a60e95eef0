package operators

import "github.com/kivi-engine/kivi/internal/base/vector"

// partials reads the partial results of a fragment, one after the other.
type partials struct {
	// more is cleared once source has ended.
	source   Partials
	fragment *Fragment
	more     bool
	// opened has the partial results that have not been read to their end.
	opened []vector.Stream
	// waited, in a profile, is the operator whose time must not include the wait for these results.
	waited *counters
}

// openUpTo opens partial results until count are open, or there are no more.
func (p *partials) openUpTo(count int) error {
	for len(p.opened) < count && p.more {
		switch stream, err := p.source.Next(); {
		case err != nil:
			return err
		case stream == nil:
			p.more = false
		default:
			p.opened = append(p.opened, stream)
		}
	}
	return nil
}

// next returns the next partial result, or nil. The one before it must have been read to its end.
func (p *partials) next() batches {
	if err := p.openUpTo(1); err != nil {
		return failure(err)
	}
	if len(p.opened) == 0 {
		return nil
	}
	rows := p.waited.excluding(p.opened[0].Next)
	if _, local := p.opened[0].(*partialStream); !local && p.fragment.profile != nil {
		rows = p.fragment.withoutReport(rows)
	}
	return then(rows, func() batches {
		p.opened[0].Close()
		p.opened = p.opened[1:]
		return nil
	})
}

// close may be called more than once.
func (p *partials) close() {
	for _, stream := range p.opened {
		stream.Close()
	}
	if p.source != nil {
		p.source.Close()
	}
	p.opened, p.source, p.more = nil, nil, false
}
