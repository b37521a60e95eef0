package operators

import (
	"runtime"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// inAnyOrder returns the batches of several workers as they come. start returns those of one worker, which must never become invalid.
// The caller's goroutine is the first worker, and it starts the others once it has taken a few morsels.
func (s *scan) inAnyOrder(start func(onMorsel func()) batches) batches {
	var queue chan outcome
	taken, others := 0, 0
	own := start(func() {
		if taken++; taken != serialMorsels+1 {
			return
		}
		others = runtime.GOMAXPROCS(0) - 1
		queue = make(chan outcome, aheadPerWorker*others)
		for range others {
			rows := start(nil)
			s.goHelp(func() { s.send(rows, queue) })
		}
	})
	return func() (*vector.Batch, error) {
		for own != nil || others > 0 {
			if own != nil && len(queue) == 0 {
				if b, err := own(); b != nil || err != nil {
					return b, err
				}
				own = nil
				continue
			}
			select {
			case o := <-queue:
				if o.batch != nil || o.err != nil {
					return o.batch, o.err
				}
				others--
			case <-s.ctx.Done():
				return nil, s.ctx.Err()
			}
		}
		return nil, nil
	}
}

// send queues each batch that has a live row, and then an empty outcome or an error.
func (s *scan) send(rows batches, queue chan<- outcome) {
	pull := func() (o outcome) {
		defer errs.Recover(&o.err)
		o.batch, o.err = rows()
		return o
	}
	for more := true; more; {
		o := pull()
		if more = o.batch != nil && o.err == nil; more && o.batch.Rows() == 0 {
			continue
		}
		select {
		case queue <- o:
		case <-s.ctx.Done():
			return
		}
	}
}
