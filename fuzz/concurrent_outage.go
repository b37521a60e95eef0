package fuzz

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
)

// handleSet is the database handles that a concurrent run uses from one outage to the next.
type handleSet struct {
	dbs   []*kivi.DB
	nodes []string
	// inOutage says that the next outage has begun.
	inOutage atomic.Bool
	// replaced is closed once the next set is in place, or if none will follow.
	replaced chan struct{}
}

// dialAll opens a client of each node.
func (c *concurrentRun) dialAll(ctx context.Context) error {
	for _, address := range c.harness.Addresses() {
		db, err := client.Dial(ctx, address, client.Options{})
		if err != nil {
			return err
		}
		c.clients = append(c.clients, db)
	}
	return nil
}

func (c *concurrentRun) closeClients() (err error) {
	for _, db := range c.clients {
		err = errors.Join(err, db.Close())
	}
	return err
}

// refreshHandles takes a new set of handles from the harness, all of whose nodes must be up.
func (c *concurrentRun) refreshHandles() {
	c.handles.Store(&handleSet{dbs: append(c.harness.Handles(), c.clients...), nodes: c.harness.Addresses(), replaced: make(chan struct{})})
}

// handle returns one of the present handles. A number gives the same one until its node is stopped.
func (c *concurrentRun) handle(number int) (*handleSet, *kivi.DB) {
	r := c.handles.Load()
	return r, r.dbs[number%len(r.dbs)]
}

func (c *concurrentRun) anyHandle(rng *rand.Rand) *kivi.DB {
	return pick(rng, c.handles.Load().dbs...)
}

func (c *concurrentRun) isLost(db *kivi.DB) bool {
	_, lost := c.lost.Load(db)
	return lost
}

// isPowerCut matches the text of the harness's disk error, since only the text crosses the network.
func isPowerCut(err error) bool { return strings.Contains(err.Error(), "the disk has no power") }

// stopNodes takes out one node after another, each time that the sessions have done some more.
func (c *concurrentRun) stopNodes(ctx context.Context, rng *rand.Rand, done *atomic.Bool) error {
	share := max(c.opsLeft.Load()/6, 1)
	work := func() { c.awaitWork(1+rng.Int64N(share), done) }
	// There is one outage at least, however the goroutines are scheduled.
	work()
	for {
		if err := c.stopNode(ctx, rng, work); err != nil {
			return err
		}
		if work(); done.Load() {
			return nil
		}
	}
}

func (c *concurrentRun) awaitWork(ops int64, done *atomic.Bool) {
	for goal := c.opsLeft.Load() - ops; c.opsLeft.Load() > goal && !done.Load(); {
		time.Sleep(time.Millisecond)
	}
}

// stopNode stops a node in the middle of whatever it does, and brings it back after meanwhile.
func (c *concurrentRun) stopNode(ctx context.Context, rng *rand.Rand, meanwhile func()) error {
	r := c.handles.Load()
	defer close(r.replaced)
	node, cutPower := rng.IntN(len(r.nodes)), rng.IntN(2) == 0
	r.inOutage.Store(true)
	if c.lost.Store(r.dbs[1+node], nil); c.harness.Serves(node) {
		c.lost.Store(c.harness.DB, nil)
	}
	err := c.harness.StopNode(node, cutPower)
	if err == nil {
		err = c.harness.AwaitFailover(ctx)
	}
	if err == nil {
		meanwhile()
		err = c.harness.StartNode(ctx)
	}
	if err != nil {
		return fmt.Errorf("the outage of node %d: %w", node, err)
	}
	c.refreshHandles()
	c.counters.add("concurrent outage", 1)
	return nil
}
