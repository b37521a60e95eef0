package txn

import (
	"context"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// epoch is one registration of the node with the sequencer. It ends at the first call whose
// effect is unknown. The node then abandons its commits in flight, and the leader decides them from its log.
type epoch struct {
	sequencer.Session
	service   sequencer.Service
	clustered bool
	// joined is the node's join revision.
	joined layout.Revision
	ctx    context.Context
	end    context.CancelCauseFunc

	mu sync.Mutex
	// writing is the log of the group that is being logged, if there is one.
	writing *layout.Log
}

// takeLog returns the log for the next group. The leader will not close that log until putLog.
func (e *epoch) takeLog(layouts *layout.Keeper) (layout.Log, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	log, open := layouts.Current().LogOf(e.Epoch)
	e.writing = &log
	return log, open
}

func (e *epoch) putLog() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.writing = nil
}

// oldestLog returns the oldest log that the epoch may still write to.
func (e *epoch) oldestLog(layouts *layout.Keeper) mvcc.LogID {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.writing != nil {
		return e.writing.ID
	}
	log, _ := layouts.Current().LogOf(e.Epoch)
	return log.ID
}

// every calls step at each interval until the epoch ends.
func (e *epoch) every(interval time.Duration, step func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for e.ctx.Err() == nil {
		select {
		case <-e.ctx.Done():
		case <-ticker.C:
			step()
		}
	}
}
