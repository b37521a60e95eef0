package operators

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// maxFanIn bounds the runs on disk that are merged at once.
const maxFanIn = 128

// runs holds the sorted runs that wait to be merged, in memory and on disk. Many goroutines may add to it.
type runs struct {
	job
	keys  []sortKey
	types []value.Type
	// wanted is how many of the first rows are of use.
	wanted int64

	// made counts the calls of keep.
	made atomic.Int64

	mu       sync.Mutex
	held     []batches
	unsorted []unsortedRows
	stored   []*tempfile.Run
	// kept has runs of one batch each, which are recycled after the merge. keptGrant is nil until the first.
	kept      []*vector.Batch
	keptBytes int64
	keptGrant *tempfile.Grant
	// file takes new runs. It is created on demand.
	file *tempfile.File
}

func (j job) newRuns(keys []sortKey, types []value.Type) *runs {
	return &runs{job: j, keys: keys, types: types, wanted: plan.NoLimit}
}

// hold adds a run in memory, and takes over its grant.
func (r *runs) hold(run []*vector.Batch, grant *tempfile.Grant) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held = append(r.held, releasing(grant, replay(run)))
}

// runVolume returns the size at which a sorter ends a run. It grows with their number, since each step of a merge visits them all.
func (r *runs) runVolume() volume {
	const runsPerStep = 64
	return cachedVolume.times(1 + int(r.made.Load()/runsPerStep))
}

// keep adds a copy of the rows of a plain batch, in some order, as a run: in memory if it fits, and otherwise on disk.
func (r *runs) keep(b *vector.Batch, order []int32) error {
	r.made.Add(1)
	sorted := &vector.Batch{Len: len(order), Columns: make([]vector.Vector, len(b.Columns))}
	if !r.admit(sorted, int64(b.Size())) {
		return r.write(b, order)
	}
	for i := range b.Columns {
		v := &sorted.Columns[i]
		v.Type = r.types[i]
		v.Grow(len(order), len(b.Columns[i].Data))
		v.AppendRows(&b.Columns[i], order)
	}
	return nil
}

// admit lists a run that will take so many bytes, if those fit. It leaves half the budget to the sorters and to the reader of the result.
func (r *runs) admit(run *vector.Batch, bytes int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.keptGrant == nil {
		r.keptGrant = r.Grant()
	}
	if bytes += r.keptBytes; bytes > r.Space().Budget()/2 || !r.keptGrant.Grow(bytes) {
		return false
	}
	r.kept, r.keptBytes = append(r.kept, run), bytes
	return true
}

// write adds the rows of a batch, in some order, as a run on disk.
func (r *runs) write(b *vector.Batch, order []int32) error {
	run, err := r.create()
	if err == nil {
		err = run.Add(b.Vectors(), order)
	}
	if err != nil {
		return err
	}
	return run.Finish()
}

// create adds an empty run on disk, for the caller to write.
func (r *runs) create() (_ *tempfile.Run, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file == nil {
		if r.file, err = r.Create(); err != nil {
			return nil, err
		}
	}
	run := r.file.NewRun(r.types)
	r.stored = append(r.stored, run)
	return run, nil
}

func (r *runs) store(in batches) error {
	run, err := r.create()
	if err != nil {
		return err
	}
	var rows []int32
	err = drain(r.ctx, in, func(b *vector.Batch) error {
		rows = b.LiveRows(rows)
		return run.Add(b.Vectors(), rows)
	})
	if err != nil {
		return err
	}
	return run.Finish()
}

// add adds a run, in memory if it fits, and otherwise on disk.
func (r *runs) add(in batches) error {
	var run []*vector.Batch
	grant := r.Grant()
	for bytes := int64(0); grant.Grow(bytes); {
		b, err := in()
		if b == nil || err != nil {
			r.hold(run, grant)
			return err
		}
		run, bytes = append(run, b), bytes+int64(b.Size())
	}
	return r.store(then(releasing(grant, replay(run)), func() batches { return in }))
}

// merge merges all runs into one. No run may be added afterwards.
func (r *runs) merge() batches {
	if err := r.sortHeld(); err != nil {
		return failure(err)
	}
	if len(r.stored) == 0 {
		return r.mergeWithMemory(nil)
	}
	// Each run that is being read has a chunk in memory, and a chunk has at least one row, however wide.
	var chunkBytes int64
	for _, run := range r.stored {
		chunkBytes = max(chunkBytes, run.BufferBytes())
	}
	fanIn := int(min(max(r.Share()/2/max(chunkBytes, 1), 2), maxFanIn))
	grant := r.Grant()
	grant.Set(int64(min(fanIn, len(r.stored))) * chunkBytes)
	for len(r.stored) > fanIn {
		if err := r.store(r.mergeRuns(r.take(min(fanIn, len(r.stored)-fanIn+1)))); err != nil {
			return failure(err)
		}
	}
	return releasing(grant, r.mergeWithMemory(r.take(len(r.stored))))
}

// mergeWithMemory merges some runs with those in memory.
func (r *runs) mergeWithMemory(others []batches) batches {
	all := append(others, r.held...)
	if len(r.kept) == 0 {
		return r.mergeRuns(all)
	}
	for _, run := range r.kept {
		all = append(all, replay([]*vector.Batch{run}))
	}
	// With an empty run beside it, a lone run is copied too.
	return then(r.mergeRuns(append(all, noBatches)), func() batches {
		for _, run := range r.kept {
			run.Recycle()
		}
		r.kept = nil
		r.keptGrant.Set(0)
		return nil
	})
}

// take removes the oldest runs on disk, for reading. A file that is being read gets no new runs, so that it can be deleted.
func (r *runs) take(count int) (taken []batches) {
	for _, run := range r.stored[:count] {
		if taken = append(taken, run.Next); run.File() == r.file {
			r.file = nil
		}
	}
	r.stored = slices.Delete(r.stored, 0, count)
	return taken
}
