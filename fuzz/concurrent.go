package fuzz

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/history"
	"github.com/kivi-engine/kivi/internal/rig"
	"github.com/kivi-engine/kivi/internal/scenario"
)

const (
	sessions = 8
	// mostPartitions keeps the fuzzer's table from crowding a cluster.
	mostPartitions = 6
)

// contest is a concurrent run: some sessions on one table, which is being split, merged and moved.
// On a rig, masons write a second table, and the schemas of both change.
type contest struct {
	seed  uint64
	table string
	keys  int64
	// handles are shared out among the sessions.
	handles []*kivi.DB
	nodes   []string
	// rig is nil for a user's database, which is spared the upkeep that would touch other tables.
	rig   *rig.Rig
	tally *tally

	opsLeft, lastValue atomic.Int64
	reached            func(int) bool
}

func (c *campaign) runConcurrently(stop context.Context, seed uint64) error {
	if stop.Err() != nil {
		return nil
	}
	c.tally.run("concurrent")
	run := &contest{seed: seed, table: "kivi_fuzz_" + strings.ToLower(rand.Text()), tally: &c.tally}
	run.opsLeft.Store(int64(c.Ops))
	_, err := watch(stop, func(ctx context.Context, reached func(int) bool) (err error) {
		if run.reached = reached; c.DB != nil {
			run.handles, run.nodes = []*kivi.DB{c.DB}, c.Nodes
			return run.hold(ctx)
		}
		config := scenario.Config(seed)
		c.tally.configuration(config)
		run.rig = rig.New(config)
		defer func() { err = cmp.Or(err, run.rig.Close()) }()
		if err := run.rig.Start(ctx); err != nil {
			return fmt.Errorf("%w: %w", errSetup, err)
		}
		run.handles, run.nodes = run.rig.Handles(), run.rig.Addresses()
		if err := run.rig.DB.CreateTable(ctx, blocks.Schema(time.Time{})); err != nil {
			return err
		}
		return run.hold(ctx)
	})
	if err == nil || errors.Is(err, errSetup) {
		return err
	}
	return &Finding{Seed: seed, Problem: fmt.Sprintf("seed %d, concurrent: %v", seed, err)}
}

func (c *contest) hold(ctx context.Context) (err error) {
	db := c.handles[0]
	schema := kivi.Schema{Name: c.table, Columns: []kivi.Column{{Name: "k", Type: kivi.Int64}, {Name: "v", Type: kivi.Int64}}, Key: []string{"k"}}
	if err := db.CreateTable(ctx, schema); err != nil {
		return fmt.Errorf("%w: creating its table: %w", errSetup, err)
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
		defer cancel()
		if dropErr := db.DropTable(ctx, c.table); dropErr != nil {
			err = errors.Join(err, fmt.Errorf("table %s is left behind: %w", c.table, dropErr))
		}
	}()
	txns, err := c.record(ctx)
	// An anomaly says more than the error that it may have led to.
	return cmp.Or(history.Check(txns), err)
}

func (c *contest) dice(stream uint64) *mathrand.Rand {
	return mathrand.New(mathrand.NewPCG(c.seed, stream))
}

// record returns the history of all the sessions.
func (c *contest) record(ctx context.Context) (txns []history.Txn, err error) {
	dice := c.dice(sessions)
	c.keys = []int64{8, 40, 200}[dice.IntN(3)]
	var work, upkeep errgroup.Group
	var done atomic.Bool
	start := func(group *errgroup.Group, run func() error) {
		group.Go(func() (err error) {
			// The first to end, for whatever reason, ends the others.
			defer done.Store(true)
			defer fault.Recover(&err)
			return run()
		})
	}
	all := make([]*session, sessions)
	for i := range all {
		all[i] = &session{contest: c, id: i, db: c.handles[i%len(c.handles)], dice: c.dice(uint64(i))}
		start(&work, func() error { return all[i].run(ctx, &done) })
	}
	start(&upkeep, func() (err error) {
		for ; err == nil && !done.Load(); time.Sleep(time.Millisecond) {
			err = c.disturb(ctx, dice)
		}
		return err
	})
	if c.rig != nil {
		for i := range masons {
			m := &mason{c, c.handles[i%len(c.handles)], c.dice(uint64(sessions + 2 + i)), map[int64]int64{}}
			start(&upkeep, func() error { return m.run(ctx, &done) })
		}
		start(&upkeep, func() (err error) {
			for dice := c.dice(sessions + 1); err == nil && !done.Load(); {
				err = c.remodel(ctx, dice)
			}
			return err
		})
	}
	err = cmp.Or(work.Wait(), upkeep.Wait())
	for _, s := range all {
		// A last look shows whether any of its commits has been lost.
		if err == nil {
			err = s.transact(ctx, s.readAll)
		}
		txns = append(txns, s.history...)
	}
	return txns, err
}

// disturb does one thing that no transaction may notice.
func (c *contest) disturb(ctx context.Context, dice *mathrand.Rand) error {
	db := c.handles[dice.IntN(len(c.handles))]
	name := c.table
	if c.rig != nil && dice.IntN(2) == 0 {
		name = blocks.Name
	}
	partitions, err := db.Partitions(ctx, name+"."+indexName)
	ofIndex := err == nil && dice.IntN(2) == 0
	if !ofIndex {
		partitions, err = db.Partitions(ctx, name)
	}
	if err != nil {
		return err
	}
	var what string
	i := dice.IntN(len(partitions))
	others := slices.DeleteFunc(slices.Clone(c.nodes), func(address string) bool { return address == partitions[i].Node })
	switch choice := dice.IntN(8); {
	case choice < 2 && len(partitions) < mostPartitions:
		what, err = "split", db.Split(ctx, partitions[i].ID)
	case choice < 3 && i+1 < len(partitions):
		what, err = "merge", db.Merge(ctx, partitions[i].ID)
	case choice < 6 && len(others) > 0:
		what, err = "move", db.Move(ctx, partitions[i].ID, others[dice.IntN(len(others))])
	case choice == 6 && c.rig != nil:
		what, err = "flush", c.rig.Flush(ctx)
	case choice == 7 && c.rig != nil:
		what, err = "compact", db.Compact(ctx)
	default:
		return nil
	}
	switch {
	case err == nil:
		c.tally.add("concurrent "+what, 1)
	case (c.rig == nil || ofIndex) && errors.Is(err, kivi.ErrNotFound):
		// An index may be dropped meanwhile. Others may reshape a user's table too, and a node may go by another address.
		c.tally.add("concurrent "+what+" refused", 1)
	case !isTooSmall(err):
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}
