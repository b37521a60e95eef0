package operators

import (
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// consumer is a worker of a blocking operator, which sees all its rows before it returns any.
type consumer interface {
	// consume must not retain the batch.
	consume(*vector.Batch) error
	finish() error
}

// crew is the workers that run a pipeline into consumers, in no order. The caller's goroutine is the first, and it starts one for each
// other core once it has taken a few morsels.
type crew[C consumer] struct {
	*running
	slicer  slicer
	start   func() C
	workers []*crewMember[C]
	// paused makes run return before the rows have ended.
	paused   atomic.Bool
	failures chan error
}

type crewMember[C consumer] struct {
	consumer C
	// rows is nil once they have ended.
	rows batches
}

func newCrew[C consumer](r *running, slicer slicer, start func() C) *crew[C] {
	return &crew[C]{running: r, slicer: slicer, start: start}
}

func (c *crew[C]) hire(onMorsel func()) *crewMember[C] {
	w := &crewMember[C]{c.start(), c.slicer.all(c.worker(onMorsel))}
	c.workers = append(c.workers, w)
	return w
}

// run feeds the consumers until the rows end. After a pause, another call continues where this one stopped.
func (c *crew[C]) run() error {
	if c.workers == nil {
		most, taken := runtime.GOMAXPROCS(0), 0
		if c.serial {
			most = 1
		}
		c.failures = make(chan error, most)
		c.hire(func() {
			for taken++; taken > serialMorsels && len(c.workers) < most; {
				w := c.hire(nil)
				c.scan.goHelp(func() { c.work(w) })
			}
		})
	}
	c.paused.Store(false)
	for _, w := range c.workers[1:] {
		c.scan.goHelp(func() { c.work(w) })
	}
	c.work(c.workers[0])
	if c.scan.workers.Wait(); len(c.failures) > 0 {
		c.scan.cause = <-c.failures
		return c.scan.cause
	}
	if c.done() {
		c.scan.closeSource()
	}
	return nil
}

// done reports whether all rows have been consumed. No worker may be running.
func (c *crew[C]) done() bool {
	return !slices.ContainsFunc(c.workers, func(w *crewMember[C]) bool { return w.rows != nil })
}

func (c *crew[C]) work(w *crewMember[C]) {
	if err := c.feed(w); err != nil {
		c.failures <- err // Send it before the others fail for being stopped.
		c.scan.stop()
	}
}

func (c *crew[C]) feed(w *crewMember[C]) (err error) {
	defer errs.Recover(&err)
	counters := c.sinkProfile()
	for w.rows != nil && err == nil && !c.paused.Load() {
		var b *vector.Batch
		if b, err = w.rows(); err != nil {
			return err
		}
		began := counters.now()
		if b == nil {
			w.rows, err = nil, w.consumer.finish()
		} else if b.NextLive(0) >= 0 {
			err = w.consumer.consume(b)
		}
		counters.since(began, 1)
	}
	return err
}
