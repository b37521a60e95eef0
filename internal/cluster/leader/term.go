package leader

import (
	"context"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// leaseRecord is the leader's lease, as it is stored.
type leaseRecord struct {
	// Leader is zero after a resignation.
	Leader layout.NodeID `cbor:"1,keyasint,omitempty"`
	Term   layout.Term   `cbor:"2,keyasint"`
	// Beats makes each renewal differ from the last.
	Beats uint64        `cbor:"3,keyasint,omitempty"`
	Lease time.Duration `cbor:"4,keyasint,omitempty"`
	// Ceiling is above every timestamp that has been given out.
	Ceiling mvcc.Timestamp `cbor:"5,keyasint"`
}

// term is a lease that this node holds. It is the sequencer's sequencer.Clock.
type term struct {
	*Config
	clock sequencer.WallClock
	// stored is only for the goroutine that renews.
	stored     []byte
	due, ended chan struct{}

	mu    sync.Mutex
	held  leaseRecord
	until time.Time
	// needed is the highest ceiling that has been asked for. renewed is notified at each renewal.
	needed  mvcc.Timestamp
	renewed wait.Signal
	// opens is when the clock passes the last term's ceiling. It is zero until the time is known.
	opens time.Time
}

func newTerm(config *Config, stored []byte) *term {
	return &term{Config: config, clock: sequencer.WallClock{Own: config.Now}, stored: stored, due: make(chan struct{}, 1), ended: make(chan struct{})}
}

// Now implements sequencer.Clock.
func (t *term) Now() mvcc.Timestamp { return t.clock.Now() }

// ceilingLead is how far the ceiling runs ahead of the clock, and so how long commits go on while the metadata does not answer.
func (t *term) ceilingLead() time.Duration { return min(t.Lease, 8*t.Beat) }

// left returns how long the lease surely lasts.
func (t *term) left() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return max(time.Until(t.until), 0)
}

func (t *term) write(ctx context.Context, next leaseRecord) error {
	sent, data := time.Now(), codec.Encode(next)
	if err := t.Shared.SwapLease(ctx, t.stored, data); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stored, t.held, t.until = data, next, sent.Add(t.Lease/10*9)
	t.renewed.Notify()
	return nil
}

// keepRenewing returns when ctx ends, or another node has the lease.
func (t *term) keepRenewing(ctx context.Context) {
	var failures failureLog
	var backoff wait.Backoff
	for sleep(ctx, t.Beat, t.due) {
		refusal := t.write(context.WithoutCancel(ctx), t.next())
		if failures.note(t.Config, metadataRefuses, refusal); refusal == nil {
			backoff = wait.Backoff{}
			continue
		}
		if ours, err := t.reread(ctx); err == nil && !ours {
			return
		} else if err == nil && backoff.Wait(ctx, refusal) == nil {
			wake(t.due)
		}
	}
}

// reread reads the lease after a write that has failed, but may have been made all the same. It reports whether the lease is still this term's.
func (t *term) reread(ctx context.Context) (ours bool, _ error) {
	data, held, err := t.read(ctx)
	if ours = err == nil && held.Term == t.held.Term; ours {
		t.stored = data
	}
	return ours, err
}

func (t *term) next() leaseRecord {
	now := t.Now()
	t.mu.Lock()
	defer t.mu.Unlock()
	// A write that is still on its way must not match a later one.
	t.held.Beats++
	next := t.held
	if now == 0 {
		return next
	}
	if t.opens.IsZero() {
		// Commits ahead of the clock would be missing from a snapshot taken by the time of day.
		t.opens = time.Now().Add(min(time.Duration(int64(next.Ceiling)-int64(now)), t.ceilingLead()))
	}
	next.Ceiling = max(next.Ceiling, max(now, t.needed)+mvcc.Timestamp(t.ceilingLead()))
	return next
}

// Raise implements sequencer.Clock.
func (t *term) Raise(ctx context.Context, needed mvcc.Timestamp) (mvcc.Timestamp, error) {
	for {
		t.mu.Lock()
		t.needed = max(t.needed, needed)
		ceiling, renewed, opens := t.held.Ceiling, t.renewed.Next(), t.opens
		t.mu.Unlock()
		if ceiling >= needed {
			if early := time.Until(opens); early > 0 && !sleep(ctx, early, nil) {
				return 0, ctx.Err()
			}
			return ceiling, nil
		}
		if t.Now() != 0 {
			wake(t.due)
		}
		select {
		case <-renewed:
		case <-t.ended:
			return 0, errs.ErrFenced
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

// resign lets another node take over at once, from the last timestamp that was used.
func (t *term) resign(last mvcc.Timestamp) {
	close(t.ended)
	ctx, cancel := context.WithTimeout(context.Background(), 2*t.Beat)
	defer cancel()
	// If this fails, the lease runs out.
	if ours, _ := t.reread(ctx); ours {
		_ = t.Shared.SwapLease(ctx, t.stored, codec.Encode(leaseRecord{Term: t.held.Term, Ceiling: last}))
	}
}
