package engine

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/spill"
	"github.com/kivi-engine/kivi/internal/txn"
)

// abandonedAfter is how long the copy of another node's run waits for its next step.
const abandonedAfter = 10 * time.Minute

// incoming is the runs that other nodes are copying here.
type incoming struct {
	mu   sync.Mutex
	runs map[txn.StagingID]*incomingRun
}

type incomingRun struct {
	*spill.Writer
	parts int
	heard time.Time
}

// take removes a run, so that only the caller has it. It returns nil if there is none.
func (in *incoming) take(id txn.StagingID) *incomingRun {
	in.mu.Lock()
	defer in.mu.Unlock()
	r := in.runs[id]
	delete(in.runs, id)
	return r
}

func (in *incoming) keep(id txn.StagingID, r *incomingRun) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.heard = time.Now(); in.runs == nil {
		in.runs = map[txn.StagingID]*incomingRun{}
	}
	in.runs[id] = r
}

func (in *incoming) dropAbandoned() {
	in.mu.Lock()
	defer in.mu.Unlock()
	for id, r := range in.runs {
		if time.Since(r.heard) > abandonedAfter {
			r.Abort()
			delete(in.runs, id)
		}
	}
}

func (r *incomingRun) add(writes mvcc.Writes) error {
	r.parts++
	for w := range writes.All() {
		if err := r.Add(w); err != nil {
			return err
		}
	}
	return writes.Check()
}
