package fuzz

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/fuzz/internal/generator"
	"github.com/kivi-engine/kivi/fuzz/internal/harness"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

const sessions = 8

// contest is a concurrent run: some sessions on one table, which is being split, merged and moved.
// On a rig, either its nodes stop and start, or masons write a second table and the schemas of both change.
type contest struct {
	workload
	seed   uint64
	table  string
	roster atomic.Pointer[roster]
	// rig is nil for a user's database, which is spared the upkeep that would touch other tables.
	rig *harness.Rig
	// clients outlast the nodes that they have dialled.
	clients []*kivi.DB
	// lost has the handles whose nodes were stopped, or are being stopped.
	lost  sync.Map
	tally *tally

	opsLeft, lastValue atomic.Int64
	reached            func(int) bool
}

func newContest(seed uint64, ops int, t *tally) *contest {
	c := &contest{seed: seed, table: "kivi_fuzz_" + strings.ToLower(rand.Text()), tally: t}
	c.workload = drawWorkload(c.dice(2 * sessions))
	c.opsLeft.Store(int64(ops))
	return c
}

func (c *campaign) runConcurrently(stop context.Context, seed uint64) error {
	if stop.Err() != nil {
		return nil
	}
	c.tally.run("concurrent")
	run := newContest(seed, c.Ops, &c.tally)
	_, err := watch(stop, func(ctx context.Context, reached func(int) bool) (err error) {
		var txns []history.Txn
		if run.reached = reached; c.DB != nil {
			txns, err = run.holdOn(ctx, c.DB, c.Nodes)
		} else {
			txns, err = run.holdOnRig(ctx, generator.Config(seed))
		}
		// An anomaly says more than the error that it may have led to.
		return cmp.Or(history.Check(txns), err)
	})
	if err == nil || errors.Is(err, errSetup) {
		return err
	}
	return &Finding{Seed: seed, Problem: fmt.Sprintf("seed %d, concurrent: %v", seed, err)}
}

func (c *contest) holdOn(ctx context.Context, db *kivi.DB, nodes []string) ([]history.Txn, error) {
	c.outages = false
	c.roster.Store(&roster{handles: []*kivi.DB{db}, nodes: nodes})
	return c.hold(ctx)
}

func (c *contest) holdOnRig(ctx context.Context, config script.Config) (_ []history.Txn, err error) {
	c.tally.configuration(config)
	c.rig, c.outages = harness.New(config), c.outages && config.Replicated
	defer func() { err = cmp.Or(err, c.closeClients(), c.rig.Close()) }()
	if err = c.rig.Start(ctx); err == nil && config.Via == script.Client {
		err = c.dialAll(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errSetup, err)
	}
	c.enrol()
	if err := c.rig.DB.CreateTable(ctx, blocks.Schema(time.Time{})); err != nil {
		return nil, err
	}
	return c.hold(ctx)
}

// hold returns the history of all the sessions.
func (c *contest) hold(ctx context.Context) (_ []history.Txn, err error) {
	c.tell(c.tally)
	_, db := c.handle(0)
	if err := db.CreateTable(ctx, c.schema(c.table)); err != nil {
		return nil, fmt.Errorf("%w: creating its table: %w", errSetup, err)
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
		defer cancel()
		_, db := c.handle(0)
		if dropErr := db.DropTable(ctx, c.table); dropErr != nil {
			err = errors.Join(err, fmt.Errorf("table %s is left behind: %w", c.table, dropErr))
		}
	}()
	return c.record(ctx)
}

func (c *contest) dice(stream uint64) *mathrand.Rand {
	return mathrand.New(mathrand.NewPCG(c.seed, stream))
}

func (c *contest) record(ctx context.Context) (txns []history.Txn, err error) {
	var work, upkeep errgroup.Group
	var done atomic.Bool
	start := func(group *errgroup.Group, run func() error) {
		group.Go(func() (err error) {
			// The first to end, for whatever reason, ends the others.
			defer done.Store(true)
			defer errs.Recover(&err)
			return run()
		})
	}
	all := make([]*session, sessions)
	for i := range all {
		all[i] = &session{contest: c, id: i, dice: c.dice(uint64(i))}
		start(&work, func() error { return all[i].run(ctx, &done) })
	}
	start(&upkeep, func() (err error) {
		for dice := c.dice(sessions); err == nil && !done.Load(); time.Sleep(time.Millisecond) {
			err = c.disturb(ctx, dice)
		}
		return err
	})
	if c.outages {
		start(&upkeep, func() error { return c.stopNodes(ctx, c.dice(sessions+1), &done) })
	} else if c.rig != nil {
		for i := range masons {
			_, db := c.handle(i)
			m := &mason{c, db, c.dice(uint64(sessions + 2 + i)), map[int64]int64{}}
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
		if err == nil {
			err = s.lookBack(ctx)
		}
		txns = append(txns, s.history...)
	}
	return txns, err
}
