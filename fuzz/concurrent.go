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

// concurrentRun runs several sessions on one table while its partitions are split, merged and moved. On a harness, adders work on a
// table of accounts, and others on two with a foreign key.
// Either the nodes are also stopped and started, or blockWriters write a further table and schemas change.
type concurrentRun struct {
	workload
	seed    uint64
	table   string
	handles atomic.Pointer[handleSet]
	// harness is nil for a user's database, which is never flushed or compacted, since that would touch other tables.
	harness *harness.Harness
	// clients stay open when the nodes that they have dialled are stopped.
	clients []*kivi.DB
	// lost has the handles whose nodes were stopped, or are being stopped.
	lost     sync.Map
	counters *counters

	opsLeft, lastValue atomic.Int64
	reached            func(int) bool
}

func newConcurrentRun(seed uint64, ops int, t *counters) *concurrentRun {
	c := &concurrentRun{seed: seed, table: "kivi_fuzz_" + strings.ToLower(rand.Text()), counters: t}
	c.workload = drawWorkload(c.rng(2 * sessions))
	c.opsLeft.Store(int64(ops))
	return c
}

func (c *campaign) runConcurrently(stop context.Context, seed uint64) error {
	if stop.Err() != nil {
		return nil
	}
	c.counters.run("concurrent")
	run := newConcurrentRun(seed, c.Ops, &c.counters)
	_, err := watch(stop, func(ctx context.Context, reached func(int) bool) (err error) {
		var txns []history.Txn
		if run.reached = reached; c.DB != nil {
			txns, err = run.runOnDB(ctx, c.DB, c.Nodes)
		} else {
			txns, err = run.runOnHarness(ctx, generator.Config(seed))
		}
		// An anomaly says more than the error that it may have led to.
		return cmp.Or(history.Check(txns), err)
	})
	if err == nil || errors.Is(err, errSetup) {
		return err
	}
	return &Finding{Seed: seed, Problem: fmt.Sprintf("seed %d, concurrent: %v", seed, err)}
}

func (c *concurrentRun) runOnDB(ctx context.Context, db *kivi.DB, nodes []string) ([]history.Txn, error) {
	c.outages = false
	c.handles.Store(&handleSet{dbs: []*kivi.DB{db}, nodes: nodes})
	return c.runOnNewTable(ctx)
}

func (c *concurrentRun) runOnHarness(ctx context.Context, config script.Config) (_ []history.Txn, err error) {
	c.counters.configuration(config)
	c.harness, c.outages = harness.New(config), c.outages && config.Replicated
	defer func() { err = cmp.Or(err, c.closeClients(), c.harness.Close()) }()
	if err = c.harness.Start(ctx); err == nil && config.Via == script.Client {
		err = c.dialAll(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errSetup, err)
	}
	c.refreshHandles()
	if err := cmp.Or(c.harness.DB.CreateTable(ctx, blocks.Schema(time.Time{})), createAccounts(ctx, c.harness.DB)); err != nil {
		return nil, err
	}
	if err := createFamilies(ctx, c.harness.DB, c.rng(4*sessions)); err != nil {
		return nil, err
	}
	return c.runOnNewTable(ctx)
}

// runOnNewTable creates the table, runs the sessions, drops the table, and returns the history.
func (c *concurrentRun) runOnNewTable(ctx context.Context) (_ []history.Txn, err error) {
	c.count(c.counters)
	_, db := c.handle(0)
	if err := db.CreateTable(ctx, c.schema(c.table)); err != nil {
		return nil, fmt.Errorf("%w: creating its table: %w", errSetup, err)
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTimeout)
		defer cancel()
		_, db := c.handle(0)
		if dropErr := db.DropTable(ctx, c.table); dropErr != nil {
			err = errors.Join(err, fmt.Errorf("table %s is left behind: %w", c.table, dropErr))
		}
	}()
	return c.record(ctx)
}

func (c *concurrentRun) rng(stream uint64) *mathrand.Rand {
	return mathrand.New(mathrand.NewPCG(c.seed, stream))
}

func (c *concurrentRun) record(ctx context.Context) (txns []history.Txn, err error) {
	var work, maintenance errgroup.Group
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
		all[i] = &session{concurrentRun: c, id: i, rng: c.rng(uint64(i))}
		start(&work, func() error { return all[i].run(ctx, &done) })
	}
	start(&maintenance, func() (err error) {
		for rng := c.rng(sessions); err == nil && !done.Load(); time.Sleep(time.Millisecond) {
			err = c.disturb(ctx, rng)
		}
		return err
	})
	var adding []*adder
	for i := 0; i < adders && c.harness != nil; i++ {
		a := &adder{concurrentRun: c, id: i, rng: c.rng(uint64(3*sessions + i))}
		adding = append(adding, a)
		start(&maintenance, func() error { return a.run(ctx, &done) })
	}
	for i := 0; i < familyWriters && c.harness != nil; i++ {
		rng := c.rng(uint64(5*sessions + i))
		start(&maintenance, func() error {
			return c.repeat("family writer", i, rng, &done, func(db *kivi.DB) error { return c.changeFamily(ctx, db, rng) })
		})
	}
	if c.outages {
		start(&maintenance, func() error { return c.stopNodes(ctx, c.rng(sessions+1), &done) })
	} else if c.harness != nil {
		for i := range blockWriters {
			_, db := c.handle(i)
			m := &blockWriter{c, db, c.rng(uint64(sessions + 2 + i)), map[int64]int64{}}
			start(&maintenance, func() error { return m.run(ctx, &done) })
		}
		start(&maintenance, func() (err error) {
			for rng := c.rng(sessions + 1); err == nil && !done.Load(); {
				err = c.alterSchema(ctx, rng)
			}
			return err
		})
	}
	err = cmp.Or(work.Wait(), maintenance.Wait())
	for _, a := range adding {
		if _, db := c.handle(a.id); err == nil {
			err = a.audit(ctx, db)
		}
	}
	for _, s := range all {
		if err == nil {
			err = s.finalRead(ctx)
		}
		txns = append(txns, s.history...)
	}
	return txns, err
}

// historyLevels has the level at which the history is checked for each isolation level.
var historyLevels = map[kivi.Isolation]history.Level{
	kivi.Snapshot: history.Snapshot, kivi.Serializable: history.Serializable, kivi.Locking: history.Locking,
}

// mixes has the sets of levels that a seed chooses from.
var mixes = [][]kivi.Isolation{
	{kivi.Snapshot}, {kivi.Serializable}, {kivi.Locking},
	{kivi.Serializable, kivi.Locking}, {kivi.Snapshot, kivi.Serializable, kivi.Locking},
}

// workload is what a seed decides about a concurrent run.
type workload struct {
	// levels has the isolation levels from which each transaction picks.
	levels []kivi.Isolation
	keys   int64
	// indexed gives the table an index of the rows' groups.
	indexed bool
	// local keeps most of each handle's work to keys of its own, which pass to the next handle from time to time.
	local bool
	// outages stops one node after another, if there are replicas.
	outages bool
}

func drawWorkload(rng *mathrand.Rand) workload {
	return workload{
		levels: pick(rng, mixes...), keys: pick[int64](rng, 8, 40, 200),
		indexed: rng.IntN(2) == 0, local: rng.IntN(2) == 0, outages: rng.IntN(3) > 0,
	}
}

func pick[T any](rng *mathrand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func (w workload) count(t *counters) {
	mix := "a mix of levels"
	if len(w.levels) == 1 {
		mix = historyLevels[w.levels[0]].String()
	}
	for name, set := range map[string]bool{mix: true, "an index": w.indexed, "locality": w.local, "outages": w.outages} {
		if set {
			t.add("run, concurrent, with "+name, 1)
		}
	}
}

const (
	// groups is the number of values of column g, which is derived from column v.
	groups     = 8
	groupIndex = "by_group"
)

func groupOf(v history.Value) int64 { return int64(v) % groups }

func (w workload) schema(table string) kivi.Schema {
	schema := kivi.Schema{Name: table, Key: []string{"k"}, Columns: []kivi.Column{
		{Name: "k", Type: kivi.Int64}, {Name: "v", Type: kivi.Int64}, {Name: "g", Type: kivi.Int64},
	}}
	if w.indexed {
		schema.Indexes = []kivi.Index{{Name: groupIndex, Columns: []string{"g"}}}
	}
	return schema
}
