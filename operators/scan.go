package operators

import (
	"context"
	"errors"
	"runtime"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/query/expr"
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
	mayMatch func(vector.Summary) bool
	// mayEnter is nil unless the rows go to a top-N. It reports false for a morsel that has none of the first.
	mayEnter func(vector.Morsel) bool
	// mostTaken is the most morsels that a worker takes at once.
	mostTaken int
	workers   sync.WaitGroup
	// cause is the error with which a crew has stopped. Only the goroutine that reads the scan's result uses it.
	cause error
	// frames are released once the workers have stopped.
	frames   []*expr.Frame
	screened screenCounts

	mu     sync.Mutex
	source vector.Source
	ended  bool
}

// newScan returns the scan of a source. t is nil unless that is a table.
func newScan(ctx context.Context, source vector.Source, t *tableScan) *scan {
	s := &scan{source: source, mostTaken: 1}
	if t != nil {
		if s.table, s.columns, s.mostTaken = t.Table.Columns, t.reads, morselsPerTake; t.filters() {
			s.mayMatch = t.mayMatch
		}
	}
	s.ctx, s.stop = context.WithCancel(wait.WithTurns(ctx))
	return s
}

// withCause returns the batches of in, and a worker's error in place of the cancellation that it has caused.
func (s *scan) withCause(in batches) batches {
	return func() (*vector.Batch, error) {
		b, err := in()
		if errors.Is(err, context.Canceled) && s.cause != nil {
			err = s.cause
		}
		return b, err
	}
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
	n := 0
	for ; n < len(morsels) && !s.ended; n++ {
		s.ended = true // After an error or a panic, it stays set.
		if morsels[n], err = s.source.Next(s.columns, s.mayMatch, morsels[n]); err != nil {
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

// close stops the workers, and then closes the source. It may be called more than once.
func (s *scan) close() {
	s.stop()
	s.workers.Wait()
	s.closeSource()
	for _, f := range s.frames {
		f.Release()
	}
}

// goHelp starts another worker.
func (s *scan) goHelp(work func()) { s.workers.Go(func() { wait.Help(s.ctx, work) }) }

// releaseLater lets other queries reuse the memory of a worker's frame. Only the goroutine that reads the scan's result calls it.
func (s *scan) releaseLater(f *expr.Frame) { s.frames = append(s.frames, f) }

func (s *scan) closeSource() {
	if s.source != nil {
		s.source.Close()
		s.source = nil
	}
}

// reader returns one worker's share of the rows. It passes each leaf on as it is, and gathers the newer versions of many leaves into one
// batch. onMorsel, if it is set, is called for each morsel, and screen may be nil.
func (s *scan) reader(onMorsel func(), screen *screen) batches {
	var buffer [morselsPerTake]vector.Morsel
	var morsels []vector.Morsel
	newer, read := vector.NewBatch(s.table), 0
	// full says that newer is to be returned next, and returned that it has been.
	full, returned, ended := false, false, false
	return func() (_ *vector.Batch, err error) {
		if returned {
			newer.Reset()
			full, returned = false, false
		}
		for !full && !ended {
			if len(morsels) == 0 {
				// Take few morsels at first, so that a short scan is shared too, and a top-N gets its threshold early.
				if morsels, err = s.fill(buffer[:min(1+read/4, s.mostTaken)]); err != nil {
					return nil, err
				}
				for _, m := range morsels {
					m.Prefetch(s.columns)
				}
				ended = len(morsels) == 0
				continue
			}
			if read++; onMorsel != nil {
				onMorsel()
			}
			if err := wait.Yield(s.ctx); err != nil {
				return nil, err
			}
			if s.mayEnter != nil && !s.mayEnter(morsels[0]) || screen.rejects(morsels[0]) {
				morsels = morsels[1:]
				continue
			}
			before := newer.Len
			leaf, err := morsels[0].Read(s.columns, newer)
			morsels, full = morsels[1:], newer.Len > before && (newer.Len >= batchRows || newer.Size() >= gatheredBytes)
			if err != nil || leaf != nil && leaf.NextLive(0) >= 0 {
				return leaf, err
			}
		}
		if returned = newer.Len > 0; returned {
			return newer, nil
		}
		return nil, nil
	}
}

// streamSource is a vector.Source whose morsels are the batches of another operator.
type streamSource batches

func (s streamSource) Next([]int, func(vector.Summary) bool, vector.Morsel) (vector.Morsel, error) {
	b, err := s()
	if b == nil {
		return nil, err
	}
	return batchMorsel{b}, err
}

func (streamSource) Close() {}

// SourceOf returns the batches of a stream as the source of a [Fragment]. Closing it closes the stream.
func SourceOf(stream vector.Stream) vector.Source { return closingSource{stream.Next, stream} }

type closingSource struct {
	streamSource
	stream vector.Stream
}

func (s closingSource) Close() { s.stream.Close() }

type batchMorsel struct{ batch *vector.Batch }

func (m batchMorsel) Peek(_, _ []int) *vector.Batch                    { return nil }
func (m batchMorsel) Prefetch([]int)                                   {}
func (m batchMorsel) Read([]int, *vector.Batch) (*vector.Batch, error) { return m.batch, nil }
func (m batchMorsel) ReadOrdered([]int) (*vector.Batch, error)         { return m.batch, nil }
