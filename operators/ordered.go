package operators

import (
	"runtime"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// aheadPerWorker bounds the morsels that are processed before the reader asks for them. Each may be megabytes, which no budget counts.
const aheadPerWorker = 3

// outcome is the result of processing a morsel. It is empty at the end of the source.
type outcome struct {
	batch *vector.Batch
	err   error
	// deferred says that batch has not been transformed, since its result would be too large to queue.
	deferred bool
}

// orderedWorker is what one worker does with each morsel. It sees rising keys.
type orderedWorker struct {
	screen    *screen
	transform transform
}

// inOrder transforms each morsel, and returns the results in key order.
func (s *scan) inOrder(slicer slicer, start func() orderedWorker) batches {
	serial, taken := start(), 0
	var queue <-chan chan outcome
	next := func() outcome {
		if taken++; taken <= serialMorsels || queue == nil && runtime.GOMAXPROCS(0) == 1 {
			m, err := s.take()
			return s.process(m, err, slicer, serial)
		}
		if queue == nil {
			queue = s.readAhead(slicer, start)
		}
		select {
		case place := <-queue:
			return <-place
		case <-s.ctx.Done():
			return outcome{err: s.ctx.Err()}
		}
	}
	// parts is the rest of a deferred batch, which the reader transforms piece by piece.
	var parts batches
	return func() (*vector.Batch, error) {
		for {
			if parts != nil {
				if b, err := parts(); b != nil || err != nil {
					return b, err
				}
				parts = nil
			}
			o := next()
			if !o.deferred {
				return o.batch, o.err
			}
			parts = apply(slicer.parts(o.batch), serial.transform)
		}
	}
}

// readAhead starts the workers. Each queues a channel as it takes a morsel, which keeps their order, and sends the outcome there later.
func (s *scan) readAhead(slicer slicer, start func() orderedWorker) <-chan chan outcome {
	workers := runtime.GOMAXPROCS(0)
	queue := make(chan chan outcome, aheadPerWorker*workers)
	turn := make(chan struct{}, 1)
	step := func(w orderedWorker) (more bool) {
		place := make(chan outcome, 1)
		turn <- struct{}{}
		select {
		case queue <- place:
		case <-s.ctx.Done():
		}
		m, err := s.take()
		<-turn
		o := s.process(m, err, slicer, w)
		place <- o
		return o.batch != nil && o.err == nil
	}
	for range workers {
		w := start()
		s.goHelp(func() {
			for more := true; more; more = step(w) {
				_ = wait.Yield(s.ctx) // The step reports the error.
			}
		})
	}
	return queue
}

// process reads and transforms the result of take.
func (s *scan) process(m vector.Morsel, taking error, slicer slicer, w orderedWorker) (o outcome) {
	if m == nil || taking != nil {
		return outcome{err: taking}
	}
	defer errs.Recover(&o.err)
	if w.screen.rejects(m) {
		return outcome{batch: &vector.Batch{}}
	}
	b, err := m.ReadOrdered(s.columns)
	if b == nil || err != nil {
		return outcome{batch: &vector.Batch{}, err: err}
	}
	if !slicer.fits(b) {
		return outcome{batch: b, deferred: true}
	}
	o.batch, o.err = w.transform(b)
	return o
}
