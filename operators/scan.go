package operators

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/plan"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/internal/vector"
)

// soloMorsels is how many morsels the caller's goroutine takes before it starts
// others, so that a small query never pays for them.
const soloMorsels = 3

// gatheredBytes bounds the newer versions that a worker holds back, which no grant covers.
const gatheredBytes = 64 << 10

// scan shares out the morsels of a source among workers.
type scan struct {
	// ctx also ends at a worker's error, and at close.
	ctx      context.Context
	stop     context.CancelFunc
	table    []schema.Column
	columns  []int
	mayMatch func([]vector.Stats) bool
	workers  sync.WaitGroup
	// paused makes consumeAll return before the rows have ended.
	paused atomic.Bool

	mu     sync.Mutex
	source vector.Source
	ended  bool
}

func newScan(ctx context.Context, source vector.Source, q *plan.Plan) *scan {
	s := &scan{source: source, table: q.Table.Columns, columns: q.Reads}
	if q.Filter != nil {
		s.mayMatch = q.Filter.MayMatch
	}
	s.ctx, s.stop = context.WithCancel(ctx)
	return s
}

// take returns the next morsel, or nil. spent is as for the source.
func (s *scan) take(spent vector.Morsel) (m vector.Morsel, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer fault.Recover(&err)
	if err := s.ctx.Err(); s.ended || err != nil {
		return nil, err
	}
	s.ended = true // An error or a panic leaves it so.
	m, err = s.source.Next(s.mayMatch, spent)
	s.ended = m == nil || err != nil
	return m, err
}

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

// consumer is a worker that sees all its rows before it gives any.
type consumer interface {
	// consume keeps nothing of the batch.
	consume(*vector.Batch) error
	finish() error
}

// consumeAll shares out every row, in no order, among the given consumers and as
// many more as are of use. After a pause, another call goes on where it stopped.
func consumeAll[C consumer](s *scan, start func() C, consumers ...C) ([]C, error) {
	if len(consumers) == 0 {
		consumers = append(consumers, start())
	}
	s.paused.Store(false)
	failures := make(chan error, max(runtime.GOMAXPROCS(0), len(consumers)))
	work := func(c C, onMorsel func()) {
		if err := s.feed(c, onMorsel); err != nil {
			failures <- err // Before the others fail for being stopped.
			s.stop()
		}
	}
	for _, c := range consumers[1:] {
		s.workers.Go(func() { work(c, func() {}) })
	}
	taken := 0
	work(consumers[0], func() {
		for taken++; taken > soloMorsels && len(consumers) < cap(failures); {
			c := start()
			consumers = append(consumers, c)
			s.workers.Go(func() { work(c, func() {}) })
		}
	})
	if s.workers.Wait(); s.ended {
		s.closeSource()
	}
	close(failures)
	return consumers, <-failures
}

// feed gives a consumer each leaf as it comes, and the newer versions of many leaves in one batch.
func (s *scan) feed(c consumer, onMorsel func()) (err error) {
	defer fault.Recover(&err)
	give := func(b *vector.Batch) error {
		if b == nil || b.NextLive(0) < 0 {
			return nil
		}
		return c.consume(b)
	}
	var m vector.Morsel
	newer := vector.NewBatch(s.table)
	for !s.paused.Load() {
		if m, err = s.take(m); err != nil {
			return err
		}
		if m == nil {
			if err := give(newer); err != nil {
				return err
			}
			return c.finish()
		}
		onMorsel()
		before := newer.Len
		leaf, err := m.Read(s.columns, newer)
		if err == nil {
			err = give(leaf)
		}
		if err == nil && newer.Len > before && (newer.Len >= batchRows || sizeOf(newer) >= gatheredBytes) {
			err = give(newer)
			newer.Reset()
		}
		if err != nil {
			return err
		}
	}
	return give(newer)
}
