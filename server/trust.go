package server

import (
	"fmt"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

var errUnverified = fmt.Errorf("%w: the node has yet to learn that its directory is up to date", errs.ErrFenced)

// trust tracks whether other nodes may rely on this node. They may once the [verifier] has found its directory
// up to date, and no longer if a stamp from another node shows that one of the two runs from an older copy.
type trust struct {
	*localNode
	lineage *lineage.Tracker
	// onHalt stops a node that was trusted. recovering reports whether such a node has yet to serve.
	onHalt     func(cause error)
	recovering func() bool

	verified  atomic.Bool
	haltCause atomic.Pointer[error]
}

// halted returns why the node has stopped taking part in its cluster, or nil.
func (t *trust) halted() error {
	if cause := t.haltCause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// check returns an errs.ErrFenced unless other nodes may rely on this node.
func (t *trust) check() error {
	if !t.verified.Load() {
		return errUnverified
	}
	if cause := t.halted(); cause != nil {
		return fmt.Errorf("%w: %s", errs.ErrFenced, cause.Error())
	}
	return nil
}

// halt stops the node for good. If its directory is not verified yet, the verification fails instead.
func (t *trust) halt(cause error) {
	if t.haltCause.CompareAndSwap(nil, &cause) && t.verified.Load() {
		t.onHalt(cause)
	}
}

// observe records the stamps of any nodes. The restart of a node is made durable at once.
func (t *trust) observe(stamps lineage.Stamps) {
	restarted, forked := t.lineage.Observe(stamps)
	if forked != 0 && forked != t.self && (!t.verified.Load() || t.recovering()) {
		// Going on would replace this node's copies with those of the stale node.
		t.halt(fmt.Errorf("%w: node %d has run from an older copy of its directory while this node was away, so %s may hold commits that the cluster lacks; "+
			"to go on without them, keep that directory and start this node on an empty one", errs.ErrCorrupt, forked, t.dir))
	}
	if restarted && t.check() == nil {
		// If this fails the store takes no more writes, and says so.
		_ = t.lineage.Save()
		t.haltIfStale()
	}
}

func (t *trust) haltIfStale() {
	if cause := t.lineage.Check(t.self); cause != nil {
		t.halt(fmt.Errorf("%w: %s is not the newest copy of the directory of node %d: %w; start the node again, and it gets new copies of its data",
			errs.ErrCorrupt, t.dir, t.self, cause))
	}
}

// observePeer records a node's own stamp. It returns false if a later run of that node is known, so that its message must be ignored.
func (t *trust) observePeer(id layout.NodeID, stamp lineage.Stamp) bool {
	if t.lineage.Superseded(id, stamp.Run) {
		return false
	}
	t.observe(lineage.Stamps{id: stamp})
	return true
}
