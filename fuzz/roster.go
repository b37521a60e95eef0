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

// roster is the handles of a contest from one outage to the next.
type roster struct {
	handles []*kivi.DB
	nodes   []string
	// troubled says that the next outage has begun.
	troubled atomic.Bool
	// replaced is closed once the next roster is in place, or none will follow.
	replaced chan struct{}
}

// dialAll gives the contest a client of each node.
func (c *contest) dialAll(ctx context.Context) error {
	for _, address := range c.rig.Addresses() {
		db, err := client.Dial(ctx, address, client.Options{})
		if err != nil {
			return err
		}
		c.clients = append(c.clients, db)
	}
	return nil
}

func (c *contest) closeClients() (err error) {
	for _, db := range c.clients {
		err = errors.Join(err, db.Close())
	}
	return err
}

// enrol makes a roster of the rig, all of whose nodes are up.
func (c *contest) enrol() {
	c.roster.Store(&roster{handles: append(c.rig.Handles(), c.clients...), nodes: c.rig.Addresses(), replaced: make(chan struct{})})
}

// handle returns one of the present handles. A number gives the same one until its node is stopped.
func (c *contest) handle(number int) (*roster, *kivi.DB) {
	r := c.roster.Load()
	return r, r.handles[number%len(r.handles)]
}

func (c *contest) anyHandle(dice *rand.Rand) *kivi.DB { return pick(dice, c.roster.Load().handles...) }

func (c *contest) isLost(db *kivi.DB) bool {
	_, lost := c.lost.Load(db)
	return lost
}

// isPowerCut goes by the text of the rig's disks, which is all of this error that crosses the network.
func isPowerCut(err error) bool { return strings.Contains(err.Error(), "the disk has no power") }

// stopNodes takes out one node after another, each time that the sessions have done some more.
func (c *contest) stopNodes(ctx context.Context, dice *rand.Rand, done *atomic.Bool) error {
	share := max(c.opsLeft.Load()/6, 1)
	work := func() { c.awaitWork(1+dice.Int64N(share), done) }
	// There is one outage at least, however the goroutines are scheduled.
	work()
	for {
		if err := c.stopNode(ctx, dice, work); err != nil {
			return err
		}
		if work(); done.Load() {
			return nil
		}
	}
}

func (c *contest) awaitWork(ops int64, done *atomic.Bool) {
	for goal := c.opsLeft.Load() - ops; c.opsLeft.Load() > goal && !done.Load(); {
		time.Sleep(time.Millisecond)
	}
}

// stopNode stops a node in the middle of whatever it does, and brings it back after meanwhile.
func (c *contest) stopNode(ctx context.Context, dice *rand.Rand, meanwhile func()) error {
	r := c.roster.Load()
	defer close(r.replaced)
	node, cutPower := dice.IntN(len(r.nodes)), dice.IntN(2) == 0
	r.troubled.Store(true)
	if c.lost.Store(r.handles[1+node], nil); c.rig.Serves(node) {
		c.lost.Store(c.rig.DB, nil)
	}
	err := c.rig.StopNode(node, cutPower)
	if err == nil {
		err = c.rig.Regroup(ctx)
	}
	if err == nil {
		meanwhile()
		err = c.rig.StartNode(ctx)
	}
	if err != nil {
		return fmt.Errorf("the outage of node %d: %w", node, err)
	}
	c.enrol()
	c.tally.add("concurrent outage", 1)
	return nil
}
