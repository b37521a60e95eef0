package txn

import (
	"cmp"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// views has the two states that a transaction which waits can read. The one in use is that of its pin.
type views struct {
	// stable is zero until it is first asked for.
	stable layout.View
	// latest is the last view for writes. It is set only while the stable one is in use.
	latest layout.View
}

// See implements backend.Txn.
func (tx *Txn) See(view backend.View) error {
	s := &tx.snapshot
	if !tx.options.Waits || tx.bulk != nil || tx.reader.added {
		return errors.New("only a transaction that waits, and has neither loaded nor added, can change its view")
	}
	if s.leaveStable(); view == backend.Stable && s.stable.Snapshot != 0 {
		s.latest, s.pin.View = s.pin.View, s.stable
		return nil
	}
	if newest := max(tx.waiter.lastCommit, s.snapshots.Snapshot()); newest > s.pin.Snapshot {
		// If the new view has a write that was made under a lost lock, its layout shows the loss.
		check := tx.locks.checkHeld
		if tx.waiter.held == nil {
			check = func() error { return nil }
		}
		if err := tx.locks.abortAndUnlock(cmp.Or(tx.aborted, s.advance(newest, check))); err != nil {
			return err
		}
	}
	if view == backend.Stable {
		s.stable = s.pin.keep()
	}
	return nil
}

// leaveStable goes back to the last view for writes.
func (s *snapshot) leaveStable() {
	if s.latest.Snapshot != 0 {
		s.pin.View, s.latest = s.latest, layout.View{}
	}
}

// checkStable refuses to read a table in a stable view from before its rows were there.
func (s *snapshot) checkStable(d *layout.Definition) error {
	if t := s.layouts.Current().Table(d.ID); s.latest.Snapshot != 0 && t != nil && t.Parent == 0 && t.Ready > s.pin.Snapshot {
		return errAltered(d.Name)
	}
	return nil
}
