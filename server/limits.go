package server

import (
	"cmp"
	"fmt"
	"time"
)

const (
	// greetingBytes bounds a request until Hello has succeeded.
	greetingBytes = 4 << 10
	// clientRequestBytes has room for the largest query, or the largest row after the writes that were put off.
	clientRequestBytes = 80 << 20
)

// limits is what a node grants to those who call it. Other nodes are bound only until they have greeted.
type limits struct {
	// strangers bounds the connections that have yet to greet. Each has greetingTime for that,
	// or only grace if a newer one needs its place.
	strangers           int
	greetingTime, grace time.Duration
	// seats bounds the connections of clients, and so their transactions.
	seats int
	// The last three are counted in ticks, so that a pause of the node itself ends nothing.
	tick time.Duration
	// idleTxn ends a transaction that makes no call, and lostClient those of a client that makes none at all.
	idleTxn, lostClient time.Duration
	// idleConn ends a connection that has no transaction and makes no call.
	idleConn time.Duration
}

func limitsOf(options Options) (limits, error) {
	if options.MaxConnections < 0 || options.IdleTimeout < 0 {
		return limits{}, fmt.Errorf("a limit is negative: %d connections, %v of idle time", options.MaxConnections, options.IdleTimeout)
	}
	return limits{
		strangers: 1024, greetingTime: 10 * time.Second, grace: 500 * time.Millisecond,
		seats: cmp.Or(options.MaxConnections, 4096),
		tick:  500 * time.Millisecond, idleTxn: cmp.Or(options.IdleTimeout, 5*time.Minute), lostClient: 5 * time.Second, idleConn: 2 * time.Minute,
	}, nil
}

// A reason says why a node has turned a caller away, or ended what it had. The words label a metric.
type reason string

const (
	noHandshake   reason = "handshake"
	wrongProtocol reason = "protocol"
	badCredential reason = "credential"
	lacksRight    reason = "right"
	noSeat        reason = "connections"
	tooLarge      reason = "message_size"
	noCursor      reason = "cursors"
	idleTxn       reason = "idle_transaction"
	lostClient    reason = "lost_client"
)

var reasons = []reason{noHandshake, wrongProtocol, badCredential, lacksRight, noSeat, tooLarge, noCursor, idleTxn, lostClient}
