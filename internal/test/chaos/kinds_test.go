//go:build unix

package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"time"
)

// kind is a sort of fault. Its play strikes, lets the fault last, and heals it.
type kind struct {
	name string
	play func(*fault, context.Context) error
}

const (
	killAll   = "kill-all"
	fullDisk  = "disk-full"
	staleDisk = "disk-stale"
	wipedDisk = "disk-wiped"
)

var kinds = []kind{
	{"kill-restart", func(f *fault, ctx context.Context) error { return f.restart(ctx, syscall.SIGKILL, nil, f.victim) }},
	{"kill-long", func(f *fault, ctx context.Context) error { return f.restart(ctx, syscall.SIGKILL, f.last, f.victim) }},
	{"kill-rebuild", func(f *fault, ctx context.Context) error { return f.restart(ctx, syscall.SIGKILL, f.rebuild, f.victim) }},
	{killAll, func(f *fault, ctx context.Context) error { return f.restart(ctx, syscall.SIGKILL, nil, allNodes...) }},
	{"terminate", (*fault).terminate},
	{"pause-short", func(f *fault, ctx context.Context) error { return f.pause(ctx, f.blink) }},
	{"pause-long", func(f *fault, ctx context.Context) error { return f.pause(ctx, f.last) }},
	{"link-cut", func(f *fault, ctx context.Context) error { return f.cut(ctx, f.both(f.other)...) }},
	{"link-cut-one-way", func(f *fault, ctx context.Context) error { return f.cut(ctx, f.both(f.other)[f.dice.IntN(2)]) }},
	{"link-delay", (*fault).delay},
	{"isolate-from-nodes", func(f *fault, ctx context.Context) error { return f.cut(ctx, f.both(f.peers()...)...) }},
	{"isolate-from-clients", func(f *fault, ctx context.Context) error { return f.cut(ctx, f.both(clients)...) }},
	{"isolate-from-all", func(f *fault, ctx context.Context) error { return f.cut(ctx, f.both(append(f.peers(), clients)...)...) }},
	{"clock-ahead", func(f *fault, ctx context.Context) error { return f.skew(ctx, time.Hour) }},
	{"clock-behind", func(f *fault, ctx context.Context) error { return f.skew(ctx, -time.Hour) }},
	{fullDisk, (*fault).fillDisk},
	{staleDisk, (*fault).restoreOldCopy},
	{wipedDisk, (*fault).wipe},
	{"disk-damaged", (*fault).damage},
}

// isLethal reports whether the victim's process ends.
func (k kind) isLethal() bool {
	return strings.HasPrefix(k.name, "kill-") || slices.Contains([]string{"terminate", fullDisk, staleDisk, wipedDisk}, k.name)
}

// fault is one of a kind, while it is played.
type fault struct {
	*run
	load *load
	dice *rand.Rand
	// other is at the far end of a link.
	victim, other party
}

func between(dice *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(dice.Int64N(int64(most-least)))
}

// blink lets a fault last for up to about a lease.
func (f *fault) blink(ctx context.Context) error {
	sleep(ctx, between(f.dice, 50*time.Millisecond, 1800*time.Millisecond))
	return nil
}

// last lets a fault outlast a lease, and go on until every client commits in spite of it. So healing
// never hides a cluster that would have stayed stuck: that shows as a gap above the limit.
func (f *fault) last(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, f.gapLimit+time.Second)
	defer cancel()
	sleep(ctx, between(f.dice, 2*time.Second, 3*time.Second))
	if err := f.load.awaitPulses(ctx); err != nil {
		f.complain("commits did not resume while the fault lasted: %v", err)
	}
	return nil
}

func (f *fault) rebuild(ctx context.Context) error { return f.awaitRebuilt(ctx, f.victim) }

// restart ends some nodes, and starts them again after meanwhile, if that is not nil.
func (f *fault) restart(ctx context.Context, s syscall.Signal, meanwhile func(context.Context) error, nodes ...party) error {
	if err := f.stop(ctx, s, nodes...); err != nil {
		return err
	}
	if meanwhile != nil {
		if err := meanwhile(ctx); err != nil {
			return err
		}
	}
	f.note("restarting")
	return f.start(ctx, nodes...)
}

func (f *fault) terminate(ctx context.Context) error {
	return f.restart(ctx, syscall.SIGTERM, func(ctx context.Context) error {
		if exit := f.process(f.victim).exit; exit != nil {
			return fmt.Errorf("%v did not stop cleanly: %w", f.victim, exit)
		}
		f.note("stopped")
		if f.dice.IntN(2) == 0 {
			return nil
		}
		return f.last(ctx)
	}, f.victim)
}

func (f *fault) pause(ctx context.Context, meanwhile func(context.Context) error) error {
	f.process(f.victim).signal(syscall.SIGSTOP)
	defer f.process(f.victim).signal(syscall.SIGCONT)
	defer f.note("continuing")
	return meanwhile(ctx)
}

func (f *fault) peers() []party {
	return []party{(f.victim + 1) % nodeCount, (f.victim + 2) % nodeCount}
}

// both returns the ways between the victim and some others.
func (f *fault) both(others ...party) (ways []way) {
	for _, other := range others {
		ways = append(ways, way{f.victim, other}, way{other, f.victim})
	}
	return ways
}

// cut is silent in two cases of three. What it has held back then arrives late.
func (f *fault) cut(ctx context.Context, ways ...way) error {
	silent := f.dice.IntN(3) > 0
	return f.trouble(ctx, trouble{silent: silent, reset: !silent}, ways)
}

func (f *fault) delay(ctx context.Context) error {
	delay := between(f.dice, 10*time.Millisecond, 150*time.Millisecond).Round(time.Millisecond)
	return f.trouble(ctx, trouble{delay: delay}, f.both(f.other)[:1+f.dice.IntN(2)])
}

func (f *fault) trouble(ctx context.Context, t trouble, ways []way) error {
	f.disturb(t, ways...)
	f.note("%v on %v", t, ways)
	defer f.heal()
	defer f.note("healing")
	return f.last(ctx)
}
