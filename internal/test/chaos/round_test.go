//go:build unix

package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"
)

// round plays one fault under load, and verifies the data. Before the fault comes prelude, if that is not nil.
func (r *run) round(ctx context.Context, k kind, prelude func(context.Context, *load, *rand.Rand) error) error {
	number := len(r.results) + 1
	dice := rand.New(rand.NewPCG(*seed, uint64(number)))
	l, err := r.startLoad(ctx, k.name, dice)
	if err == nil && prelude != nil {
		err = prelude(ctx, l, dice)
	}
	if err == nil {
		err = r.strike(ctx, number, k, &fault{run: r, load: l, dice: dice})
	}
	if err != nil {
		// The workers may be stuck too.
		r.fail(fmt.Errorf("fault %d, %s: %w", number, k.name, err))
	}
	if l.finish(); ctx.Err() != nil {
		return context.Cause(ctx)
	}
	r.results[len(r.results)-1].unknown = l.unknown.Load()
	if err := r.verify(ctx, party(dice.IntN(nodeCount))); err != nil {
		return fmt.Errorf("after fault %d, %s: %w", number, k.name, err)
	}
	return nil
}

// strike plays a fault on a whole cluster under load, and measures until it is whole again.
func (r *run) strike(ctx context.Context, number int, k kind, f *fault) error {
	sleep(ctx, between(f.dice, 0, 400*time.Millisecond))
	leader, err := r.awaitWork(ctx, f.load)
	if err != nil {
		return err
	}
	// Half of the faults are aimed at the leader, and half at a split, a merge or a move.
	f.victim = (leader + []party{0, 0, 1, 2}[f.dice.IntN(4)]) % nodeCount
	for k.isLethal() && slices.Contains(r.spared, f.victim) {
		f.victim = party(f.dice.IntN(nodeCount))
	}
	f.other = f.peers()[f.dice.IntN(2)]
	if lag := between(f.dice, 0, 5*time.Millisecond); f.dice.IntN(2) == 0 {
		select {
		case <-f.load.reshapes:
			sleep(ctx, lag)
		case <-time.After(time.Second):
		}
	}
	outcome, start := result{kind: k.name, atLeader: f.victim == leader}, time.Now()
	during := "no reshape"
	if what := f.load.reshaping.Load(); what != nil {
		outcome.inReshape, during = true, "a "+*what
	}
	title := fmt.Sprintf("fault %d: %s of %v, while %v leads, during %s", number, k.name, f.victim, leader, during)
	r.note("%s", title)
	if err := k.play(f, ctx); err != nil {
		return err
	}
	if _, err := r.awaitWork(ctx, f.load); err != nil {
		return err
	}
	outcome.clusterGap, outcome.clientGap = f.load.gaps(start, time.Now())
	summary := fmt.Sprintf("whole after %.1f s; gaps %.2f s and %.2f s", time.Since(start).Seconds(), outcome.clusterGap.Seconds(), outcome.clientGap.Seconds())
	r.note("%s", summary)
	outcome.story = title + "; " + summary
	if r.results = append(r.results, outcome); outcome.clientGap > r.gapLimit {
		r.complain("fault %d kept a client from committing for %v", number, outcome.clientGap)
	}
	return nil
}

// awaitWork waits until the cluster is whole and every client commits, and returns the leader.
func (r *run) awaitWork(ctx context.Context, l *load) (party, error) {
	if _, err := r.awaitWhole(ctx); err != nil {
		return 0, err
	}
	if err := l.awaitPulses(ctx); err != nil {
		return 0, err
	}
	return r.awaitWhole(ctx)
}
