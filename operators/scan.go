package operators

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// serialMorsels is how many morsels the caller's goroutine processes before it starts other workers, so that a small query never pays for them.
const serialMorsels = 3

// morselsPerTake is the most morsels that a worker takes at once. Each visit to the source moves its state to another core, which costs as
// much as a simple query's work on a leaf.
const morselsPerTake = 16

// gatheredBytes bounds the newer versions that a worker buffers. They are not charged to a grant.
const gatheredBytes = 64 << 10

// scan distributes the morsels of a source among workers.
type scan struct {
	// ctx is also cancelled by a worker's error, and by close.
	ctx      context.Context
	stop     context.CancelFunc
	table    []schema.Column
	columns  []int
	slicer   slicer
	mayMatch func([]vector.Stats) bool
	workers  sync.WaitGroup
	// paused makes consumeAll return before the rows have ended.
	paused atomic.Bool

	mu     sync.Mutex
	source vector.Source
	ended  bool
	// returned has the morsels that workers had taken and not read when they paused.
	returned []vector.Morsel
}

func newScan(ctx context.Context, source vector.Source, q *plan.Plan) *scan {
	s := &scan{source: source, table: q.Table.Columns, columns: q.Reads}
	results := q.Outputs
	if q.Aggregation != nil {
		// A sum and its count have one input, which is computed once.
		results = slices.Compact(q.Aggregation.Inputs())
	}
	s.slicer = newSlicer(q.Filter, results, q.Reads)
	if q.Filter != nil {
		s.mayMatch = q.Filter.MayMatch
	}
	s.ctx, s.stop = context.WithCancel(ctx)
	return s
}

// take returns the next morsel, or nil.
func (s *scan) take() (vector.Morsel, error) {
	var morsels [1]vector.Morsel
	if taken, err := s.fill(morsels[:]); len(taken) == 0 {
		return nil, err
	}
	return morsels[0], nil
}

// fill overwrites a worker's spent morsels with the next ones, and returns those. There are none at the end, or with an error.
func (s *scan) fill(morsels []vector.Morsel) (taken []vector.Morsel, err error) {
	s.lock()
	defer s.mu.Unlock()
	defer errs.Recover(&err)
	if err := s.ctx.Err(); err != nil {
		return nil, err
	}
	n := copy(morsels, s.returned)
	for s.returned = s.returned[n:]; n < len(morsels) && !s.ended; n++ {
		s.ended = true // After an error or a panic, it stays set.
		if morsels[n], err = s.source.Next(s.mayMatch, morsels[n]); err != nil {
			return nil, err
		} else if morsels[n] == nil {
			break
		}
		s.ended = false
	}
	return morsels[:n], nil
}

// lock spins for a while before it blocks, since waking a thread takes longer than a call of fill.
func (s *scan) lock() {
	const yields = 1000
	for range yields {
		if s.mu.TryLock() {
			return
		}
		runtime.Gosched()
	}
	s.mu.Lock()
}

func (s *scan) giveBack(morsels []vector.Morsel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.returned = append(s.returned, morsels...)
}

// done reports whether every morsel has been taken. No worker may be running.
func (s *scan) done() bool { return s.ended && len(s.returned) == 0 }

// close stops the workers, and then closes the source. It may be called more than once.
func (s *scan) close() {
	s.stop()
	s.workers.Wait()
	s.closeSource()
}

func (s *scan) closeSource() {
	if s.source != nil {
		s.source.Close()
		s.source = nil
	}
}

// consumer is a worker of a blocking operator, which sees all its rows before it returns any.
type consumer interface {
	// consume must not retain the batch.
	consume(*vector.Batch) error
	finish() error
}

// consumeAll distributes all rows, in no order, among the given consumers and as many new ones as there are cores for. After a pause,
// another call continues where this one stopped.
func consumeAll[C consumer](s *scan, start func() C, consumers ...C) ([]C, error) {
	if len(consumers) == 0 {
		consumers = append(consumers, start())
	}
	s.paused.Store(false)
	failures := make(chan error, max(runtime.GOMAXPROCS(0), len(consumers)))
	work := func(c C, onMorsel func()) {
		if err := s.feed(c, onMorsel); err != nil {
			failures <- err // Send it before the others fail for being stopped.
			s.stop()
		}
	}
	for _, c := range consumers[1:] {
		s.workers.Go(func() { work(c, func() {}) })
	}
	taken := 0
	work(consumers[0], func() {
		for taken++; taken > serialMorsels && len(consumers) < cap(failures); {
			c := start()
			consumers = append(consumers, c)
			s.workers.Go(func() { work(c, func() {}) })
		}
	})
	if s.workers.Wait(); s.done() {
		s.closeSource()
	}
	close(failures)
	return consumers, <-failures
}

func (s *scan) feed(c consumer, onMorsel func()) (err error) {
	defer errs.Recover(&err)
	f := feeder{consumer: c, scan: s, newer: vector.NewBatch(s.table)}
	var buffer [morselsPerTake]vector.Morsel
	var morsels []vector.Morsel
	for read := 0; !s.paused.Load(); read++ {
		if len(morsels) == 0 {
			// Take few morsels at first, so that a short scan is shared too, and a top-N gets its threshold early.
			if morsels, err = s.fill(buffer[:min(1+read/4, len(buffer))]); err != nil {
				return err
			} else if len(morsels) == 0 {
				return f.finish()
			}
			for _, m := range morsels {
				m.Prefetch(s.columns)
			}
		}
		onMorsel()
		if err := f.read(morsels[0]); err != nil {
			return err
		}
		morsels = morsels[1:]
	}
	s.giveBack(morsels)
	return f.flush()
}

// feeder passes each leaf straight to a consumer, and gathers the newer versions of many leaves into one batch.
type feeder struct {
	consumer consumer
	scan     *scan
	newer    *vector.Batch
}

func (f *feeder) read(m vector.Morsel) error {
	before := f.newer.Len
	leaf, err := m.Read(f.scan.columns, f.newer)
	if err == nil && leaf != nil && leaf.NextLive(0) >= 0 {
		err = f.consume(leaf)
	}
	if err == nil && f.newer.Len > before && (f.newer.Len >= batchRows || f.newer.Size() >= gatheredBytes) {
		err = f.flush()
	}
	return err
}

func (f *feeder) flush() error {
	if f.newer.Len == 0 {
		return nil
	}
	defer f.newer.Reset()
	return f.consume(f.newer)
}

func (f *feeder) consume(b *vector.Batch) error {
	return f.scan.slicer.each(f.scan.ctx, b, f.consumer.consume)
}

func (f *feeder) finish() error {
	if err := f.flush(); err != nil {
		return err
	}
	return f.consumer.finish()
}
