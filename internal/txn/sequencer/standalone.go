package sequencer

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// CeilingLead is how far a standalone node's timestamp ceiling runs ahead of the clock. Raising it costs a sync this often while there are
// commits, and a start after a crash waits at most this long for the clock to catch up.
const CeilingLead = 250 * time.Millisecond

// Ceilings keeps a standalone node's timestamp ceiling on disk.
type Ceilings interface {
	Ceiling() mvcc.Timestamp
	SaveCeiling(mvcc.Timestamp) error
}

// Standalone is the Service of a node that belongs to no cluster.
type Standalone struct {
	*Roles
	now func() time.Time

	mu       sync.Mutex
	ceilings Ceilings
	closed   bool
}

// NewStandalone starts above every timestamp that was given out before.
func NewStandalone(layouts *layout.Keeper, ceilings Ceilings, now func() time.Time) *Standalone {
	// Commits ahead of the clock would be missing from a snapshot taken by the time of day.
	time.Sleep(min(time.Unix(0, int64(ceilings.Ceiling())).Sub(now()), CeilingLead))
	l := &Standalone{ceilings: ceilings, now: now}
	l.Roles = NewRoles(layouts, 0, ceilings.Ceiling(), standaloneClock{l})
	return l
}

// Register implements Service. The node has replayed its log by now.
func (l *Standalone) Register(_ context.Context, a Registration) (Session, error) {
	l.StartSession(Session{Node: a.Node}, a.Report.Needs)
	l.Open()
	return Session{Node: a.Node}, nil
}

// Leave implements Service.
func (l *Standalone) Leave(context.Context, Session) error { return nil }

// Close lowers the ceiling to the last timestamp that was given out, and returns that timestamp. It may be called again.
func (l *Standalone) Close() (mvcc.Timestamp, error) {
	last := l.Roles.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed = true; l.ceilings.Ceiling() <= last {
		return last, nil
	}
	return last, l.save(last)
}

func (l *Standalone) save(ceiling mvcc.Timestamp) error {
	if err := l.ceilings.SaveCeiling(ceiling); err != nil {
		return fmt.Errorf("saving the timestamp ceiling: %w", err)
	}
	return nil
}

type standaloneClock struct{ *Standalone }

func (c standaloneClock) Now() mvcc.Timestamp { return mvcc.At(c.now()) }

func (c standaloneClock) Raise(_ context.Context, needed mvcc.Timestamp) (mvcc.Timestamp, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return 0, errs.ErrFenced
	}
	if ceiling := c.ceilings.Ceiling(); ceiling >= needed {
		return ceiling, nil
	}
	needed += mvcc.Timestamp(CeilingLead)
	return needed, c.save(needed)
}
