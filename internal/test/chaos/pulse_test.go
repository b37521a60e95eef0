//go:build unix

package chaos

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi"
)

// pulses has the times at which one client's pulses were acknowledged.
type pulses struct {
	mu    sync.Mutex
	times []time.Time
}

func (p *pulses) all() []time.Time {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.times)
}

// pulse commits a transaction that touches every partition. It deletes a key of its own in each, but only reads
// the index, and the blocks, where a large transaction would conflict with it. Reading waits for the last pulse to be visible.
func (w *worker) pulse(ctx context.Context) error {
	err := w.db.Update(ctx, func(tx *kivi.Txn) error {
		if _, err := collect(tx.Scan(bank, kivi.Range{Index: byBalance})); err != nil {
			return err
		}
		if _, err := collect(tx.Query("SELECT k, n FROM " + blocks)); err != nil {
			return err
		}
		for _, table := range []string{bank, registers, marks, receipts} {
			bounds, _ := w.bounds.Load(table)
			for _, first := range bounds.([]int64) {
				own := first/stride*stride + 1 + int64(w.home)
				if own < first {
					own += stride
				}
				if err := tx.Delete(table, own); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if p := &w.pulses[w.home]; err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.times = append(p.times, time.Now())
	}
	return err
}

// awaitPulses waits until every client has begun and committed a pulse.
func (l *load) awaitPulses(ctx context.Context) error {
	var before [nodeCount]int
	for i := range before {
		before[i] = len(l.pulses[i].all())
	}
	return eventually(ctx, "commits", func(context.Context) error {
		for i := range before {
			// The first may have begun earlier.
			if len(l.pulses[i].all()) < before[i]+2 {
				return fmt.Errorf("client %d has made none", i+1)
			}
		}
		return nil
	})
}

// gaps returns the longest time from start to end in which no client committed a pulse, and in which some client did not.
func (l *load) gaps(start, end time.Time) (cluster, client time.Duration) {
	var all []time.Time
	for i := range l.pulses {
		times := l.pulses[i].all()
		all, client = append(all, times...), max(client, longestGap(times, start, end))
	}
	slices.SortFunc(all, time.Time.Compare)
	return longestGap(all, start, end), client
}

func longestGap(times []time.Time, start, end time.Time) (longest time.Duration) {
	last := start
	for _, t := range times {
		if t.After(start) && t.Before(end) {
			longest, last = max(longest, t.Sub(last)), t
		}
	}
	return max(longest, end.Sub(last))
}
