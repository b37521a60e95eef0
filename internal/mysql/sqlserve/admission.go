//go:build gms_pure_go

package sqlserve

import (
	"context"
	"time"

	"github.com/dolthub/vitess/go/mysql"
)

// A command takes many times its size in memory, so large ones take turns.
const (
	largeCommandBytes = 256 << 10
	// concurrentBytes is the size of the large commands that run at once. One that is larger runs alone.
	concurrentBytes = mysql.MaxPacketSize
	// turnTimeout bounds the wait, since those that run may be waiting for a lock of this client's.
	turnTimeout = 10 * time.Second
)

// awaitTurn ends the turn of the last command, and returns when the next may be read.
func (c *client) awaitTurn() error {
	c.endTurn()
	size, err := c.wire.nextPayloadBytes()
	if err != nil || size < largeCommandBytes {
		return err
	}
	ctx, cancel := context.WithTimeout(c.server.lifetime, turnTimeout)
	defer cancel()
	if c.server.turns.Acquire(ctx, int64(size)) == nil {
		c.turnBytes = int64(size)
	}
	return nil
}

func (c *client) endTurn() {
	if c.turnBytes > 0 {
		c.server.turns.Release(c.turnBytes)
		c.turnBytes = 0
	}
}
