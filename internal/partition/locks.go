package partition

import (
	"context"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// Locks lets only one split, merge, move or ingest work on a partition at a time. Its zero value is ready.
type Locks struct {
	// held maps the id of each locked partition to a channel that is closed at the unlock.
	held sync.Map
}

// Lock waits for the lock of a partition.
func (l *Locks) Lock(ctx context.Context, id layout.PartitionID) (unlock func(), _ error) {
	for {
		unlock, unlocked := l.TryLock(id)
		if unlock != nil {
			return unlock, nil
		}
		select {
		case <-unlocked:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// TryLock takes the lock if it is free. Otherwise it returns a channel that is closed when the holder unlocks.
func (l *Locks) TryLock(id layout.PartitionID) (unlock func(), unlocked <-chan struct{}) {
	done := make(chan struct{})
	if other, taken := l.held.LoadOrStore(id, done); taken {
		return nil, other.(chan struct{})
	}
	return func() {
		l.held.Delete(id)
		close(done)
	}, nil
}
