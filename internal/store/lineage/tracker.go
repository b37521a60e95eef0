package lineage

import (
	"fmt"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// Stamps has the latest stamp that was seen of each node. It is immutable.
type Stamps map[layout.NodeID]Stamp

// Record is what a node stores.
type Record struct {
	History history `cbor:"1,keyasint,omitzero"`
	// Seen includes what others have seen of this node.
	Seen Stamps `cbor:"2,keyasint,omitempty"`
}

// Files is the directory of a tracker's node.
type Files interface {
	// Position must be cheap, and must not wait for a write that is under way.
	Position() Position
	SaveLineage(Record) error
}

// Tracker keeps a node's own runs, and what it has seen of all nodes. It is safe for many goroutines.
type Tracker struct {
	files Files
	// record is replaced under mu, and read without it.
	record atomic.Pointer[Record]
	mu     sync.Mutex
	// saving serializes the writes to the catalog, so that readers and Observe need not wait for them.
	saving sync.Mutex
}

// Open ends the last run at the position that the files had when they were opened. The node has no run until Begin.
func Open(files Files, stored Record, found Position) (*Tracker, error) {
	t := &Tracker{files: files}
	t.record.Store(&Record{stored.History.close(found), stored.Seen})
	if stored.History.Run == (Run{}) {
		return t, nil
	}
	return t, t.Save()
}

// Save makes what has been seen durable. It also advances the position, so that a copy of an idle node falls behind too.
func (t *Tracker) Save() error {
	t.saving.Lock()
	defer t.saving.Unlock()
	return t.files.SaveLineage(*t.record.Load())
}

// Check returns an error if a stamp that was seen of this node shows that its directory is not the newest copy.
func (t *Tracker) Check(self layout.NodeID) error {
	r := t.record.Load()
	return r.History.check(r.Seen[self])
}

// Begin starts a run. afresh says that the cluster no longer relies on the directory's contents, so that earlier stamps are void.
func (t *Tracker) Begin(self layout.NodeID, afresh bool) error {
	t.saving.Lock()
	defer t.saving.Unlock()
	r := *t.record.Load()
	if afresh {
		r.History = history{Run: newRun(max(r.History.lastNumber(), r.Seen[self].Run.Number) + rebuildGap)}
	} else {
		r.History.Run = newRun(r.History.lastNumber() + 1)
	}
	// The run must be durable before another node learns of it.
	if err := t.files.SaveLineage(r); err != nil {
		return fmt.Errorf("recording the start of the node: %w", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.record.Store(&Record{r.History, t.record.Load().Seen})
	return nil
}

// Stamp returns the node's own stamp, which is zero before Begin.
func (t *Tracker) Stamp() Stamp {
	h := t.record.Load().History
	if h.Run == (Run{}) {
		return Stamp{}
	}
	return Stamp{h, t.files.Position()}
}

// Seen returns what has been seen of each node.
func (t *Tracker) Seen() Stamps { return t.record.Load().Seen }

// Observe merges stamps into those that have been seen. It reports whether some node has started a new run, and returns a node, if any,
// whose new stamp does not descend from the one seen before.
func (t *Tracker) Observe(stamps Stamps) (restarted bool, forked layout.NodeID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	old := t.record.Load()
	var seen Stamps
	for id, stamp := range stamps {
		held := old.Seen[id]
		merged := merge(held, stamp)
		if merged.Run == held.Run && merged.Position == held.Position {
			continue
		}
		if merged.forked() && !held.forked() && !stamp.forked() {
			forked = id
		}
		if seen == nil {
			seen = Stamps{}
			maps.Copy(seen, old.Seen)
		}
		seen[id], restarted = merged, restarted || merged.Run != held.Run
	}
	if seen != nil {
		t.record.Store(&Record{old.History, seen})
	}
	return restarted, forked
}

// Superseded reports whether a node has been seen in a later run than this one, or in another run with the same number.
func (t *Tracker) Superseded(id layout.NodeID, run Run) bool {
	seen := t.Seen()[id].Run
	return run != Run{} && seen != run && seen.Number >= run.Number
}
