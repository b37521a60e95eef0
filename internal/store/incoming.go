package store

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
)

// abandonedAfter is how long the copy of another node's run waits for its next step.
const abandonedAfter = 10 * time.Minute

// incoming has the runs of large commits that other nodes are copying here.
type incoming struct {
	mu   sync.Mutex
	runs map[sortedrun.ID]*incomingRun
}

type incomingRun struct {
	writer *sortedrun.Writer
	// run takes the writer's place once the copy is whole.
	run      *sortedrun.Run
	parts    int
	lastStep time.Time
}

// take removes a run, so that only the caller has it. It returns nil if there is none.
func (in *incoming) take(id sortedrun.ID) *incomingRun {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := in.runs[id]
	delete(in.runs, id)
	return r
}

func (in *incoming) keep(id sortedrun.ID, r *incomingRun) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.lastStep = time.Now(); in.runs == nil {
		in.runs = map[sortedrun.ID]*incomingRun{}
	}
	in.runs[id] = r
}

func (in *incoming) dropAbandoned() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for id, r := range in.runs {
		if time.Since(r.lastStep) > abandonedAfter {
			r.drop()
			delete(in.runs, id)
		}
	}
}

func (r *incomingRun) add(writes mvcc.Writes) error {
	r.parts++
	for w := range writes.All() {
		if err := r.writer.Add(w); err != nil {
			return err
		}
	}
	return writes.Check()
}

func (r *incomingRun) finish() (err error) {
	if writer := r.writer; writer != nil {
		r.writer = nil
		r.run, err = writer.Finish()
	}
	return err
}

func (r *incomingRun) drop() {
	if r.writer != nil {
		r.writer.Abort()
	} else if r.run != nil {
		r.run.Release()
	}
}

// retain returns a reference to the file of a whole run, or nil.
func (in *incoming) retain(id sortedrun.ID) *sortedrun.File {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := in.runs[id]
	if r == nil || r.run == nil {
		return nil
	}
	r.run.Retain()
	return r.run.File
}
