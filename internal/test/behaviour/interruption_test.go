package behaviour

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var everyCase = flag.Bool("all", false, "interrupt each step of a commit and a move with every victim and variant, not a sample")

// step is the nth message of its kind, from 1.
type step struct {
	call  string
	reply bool
	nth   int
}

func (s step) String() string { return fmt.Sprint(message{call: s.call, reply: s.reply}, " ", s.nth) }

// steps returns the calls, each followed by its reply.
func steps(calls ...string) (all []step) {
	for i, call := range calls {
		nth := 1 + len(slices.DeleteFunc(slices.Clone(calls[:i]), func(earlier string) bool { return earlier != call }))
		all = append(all, step{call, false, nth}, step{call, true, nth})
	}
	return all
}

// strikeAt runs strike just before a step of some callers. The channel is closed after that.
func (n *network) strikeAt(s step, callers []*host, strike func() fate) <-chan struct{} {
	struck := make(chan struct{})
	var mu sync.Mutex
	n.intercept(func(m message) fate {
		if m.call != s.call || m.reply != s.reply || !slices.Contains(callers, m.caller) {
			return delivered
		}
		mu.Lock()
		defer mu.Unlock()
		if s.nth--; s.nth != 0 {
			return delivered
		}
		defer close(struck)
		return strike()
	})
	return struck
}

func (f *fleet) await(struck <-chan struct{}) {
	f.Helper()
	select {
	case <-struck:
	case <-f.ctx.Done():
		f.Fatal("the step was never reached")
	}
}

// variant is the copies of a partition, and whether the victims are back before their leases end.
type variant struct {
	replicas int
	prompt   bool
}

var variants = []variant{{1, false}, {2, true}, {2, false}, {1, true}}

// interrupt runs a test at each step. Without -all, the victims and the variants take turns.
func interrupt(t *testing.T, at []step, victims []string, test func(f *fleet, s step, victim string, v variant)) {
	for i, s := range at {
		for j, victim := range victims {
			for k, v := range variants {
				if turn := i + j; *everyCase || turn%2 == 0 && k == turn/2%len(variants) {
					t.Run(strings.ReplaceAll(fmt.Sprintf("%s at %v %+v", victim, s, v), "/", "."), func(t *testing.T) {
						simulate(t, 3, v.replicas, func(f *fleet) { test(f, s, victim, v) })
					})
				}
			}
		}
	}
}

// revive starts the victims again, after the others have gone on without them unless that is to be prompt.
func (f *fleet) revive(v variant, victims ...*machine) {
	f.Helper()
	if others := f.except(victims...); len(others) > 0 && !v.prompt {
		f.on(others[0]).awaitDown(victims[0])
	}
	f.boot(victims...)
	for _, m := range f.machines {
		f.on(m).awaitWhole()
	}
}

// enterUntil returns the outcome of the entry that was struck. One whose keys are all in its manager's buckets lacks a step.
func (b *book) enterUntil(d *deployment, struck <-chan struct{}) error {
	for {
		err := b.enter(d)
		select {
		case <-struck:
			return err
		case <-d.ctx.Done():
			return d.ctx.Err()
		case <-time.After(time.Second):
		}
	}
}

var commitSteps = steps("txn/Commit", "hub/Grant", "conflict/Commit", "log/Append", "peer/Apply", "hub/Finish")

func TestAClientLearnsTheOutcomeOfACommitWhoeverDiesAtAnyStep(t *testing.T) {
	interrupt(t, commitSteps, []string{"manager", "leader", "third", "all"}, func(f *fleet, s step, victim string, v variant) {
		leader, manager, third := f.machines[0], f.machines[1], f.machines[2]
		victims := map[string][]*machine{"manager": {manager}, "leader": {leader}, "third": {third}, "all": f.machines}[victim]
		b := f.openBook(manager, third)
		user, itsHost := f.connect(manager)
		b.mustEnter(user, 1)
		time.Sleep(f.usual.Beat)
		struck := f.strikeAt(s, []*host{itsHost, manager.host}, func() fate {
			f.kill(victims...)
			return delivered
		})
		outcome := make(chan error, 1)
		go func() { outcome <- b.enterUntil(user, struck) }()
		f.await(struck)
		if others := f.except(victims...); len(others) > 0 && !v.prompt && v.replicas > 1 {
			// The gap that the commit has left must not hold the snapshot back.
			b.mustEnter(f.on(others[0]), 1)
		}
		f.revive(v, victims...)
		// Only a partition without a replica can be offline.
		if err := <-outcome; err != nil && (v.replicas > 1 || !errors.Is(err, kivi.ErrUnavailable)) {
			check.Is(f, err, kivi.ErrConflict)
		}
		b.verifyCopies(user, v.replicas)

		// A replay must not bring back what was void.
		f.kill(f.machines...)
		f.revive(v, f.machines...)
		b.verify(user)
	})
}

func TestACommitIsMadeOnceWhicheverMessageIsLost(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		manager := f.machines[1]
		b := f.openBook(manager, f.machines[2])
		user, itsHost := f.connect(manager)
		for _, s := range commitSteps {
			b.mustEnter(user, 1)
			time.Sleep(f.usual.Beat)
			struck := f.strikeAt(s, []*host{itsHost, manager.host}, func() fate { return lost })
			err := b.enterUntil(user, struck)
			f.await(struck)
			if refused := s.call == "hub/Grant" || s.call == "conflict/Commit" || s == commitSteps[0]; refused {
				check.Is(f, err, kivi.ErrConflict)
			} else {
				check.OK(f, err)
			}
		}
		b.verifyCopies(user, 2)
	})
}

func TestACommitThatArrivesAfterItsClientHasAskedIsNotMade(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		manager := f.machines[1]
		b := f.openBook(manager, f.machines[2])
		user, itsHost := f.connect(manager)
		b.mustEnter(user, 1)
		var sent atomic.Bool
		f.intercept(func(m message) fate {
			if m.call == "txn/Commit" {
				sent.Store(true)
			}
			if sent.Load() && m.caller == itsHost && m.callee == manager.host {
				return held
			}
			return delivered
		})
		check.Is(f, b.enter(user), kivi.ErrConflict, "before it made the commit")
		f.heal()
		time.Sleep(f.usual.Lease)
		b.verify(user)
	})
}

// The deliveries start the buffering, install the tree, add the caches' versions, drain the buffer, and flush the copy.
var moveSteps = steps("peer/Move", layoutWrite, "peer/Deliver", "peer/CatchUp", "peer/Deliver", "peer/Deliver", "peer/Deliver", "peer/Deliver", layoutWrite)

// The origin coordinates a move. The node that has ordered it is the leader, as it is for a rebuild.
func TestAMoveEndsWithOneOwnerAndEveryCommitWhoeverDiesAtAnyStep(t *testing.T) {
	interrupt(t, moveSteps, []string{"origin", "destination", "leader"}, func(f *fleet, s step, victim string, v variant) {
		leader, origin, destination := f.machines[0], f.machines[1], f.machines[2]
		b := f.openBook(leader, leader)
		moving := f.partitions("book")[0]
		// A move to a node that has a copy sends nothing.
		if slices.Contains(moving.Replicas, destination.address) {
			origin, destination = destination, origin
		}
		dead := map[string]*machine{"origin": origin, "destination": destination, "leader": leader}[victim]
		check.OK(f, f.Move(f.ctx, moving.ID, origin.address))
		b.mustEnter(f.deployment, 2)

		writer := f.on(f.except(dead)[0])
		struck := f.strikeAt(s, []*host{leader.host, origin.host}, func() fate {
			f.kill(dead)
			return delivered
		})
		stop := b.keepEntering(writer, f.usual.Beat)
		defer stop()
		outcome := make(chan error, 1)
		go func() { outcome <- f.Move(f.ctx, moving.ID, destination.address) }()
		f.await(struck)
		f.revive(v, dead)
		err := <-outcome
		stop()

		owner := writer.partitions("book")[0].Node
		for _, m := range f.machines {
			check.Equal(f, f.on(m).partitions("book")[0].Node, owner)
		}
		if err == nil {
			// A replica may have taken over since.
			check.Equal(f, slices.Contains(writer.partitions("book")[0].Replicas, destination.address), true)
		}
		b.verifyCopies(writer, v.replicas)
		check.OK(f, writer.Move(f.ctx, moving.ID, destination.address))
		b.verify(writer)
		_, err = writer.Check(f.ctx)
		check.OK(f, err)
	})
}
