package server

import (
	"cmp"
	"errors"
	"fmt"
	"os/exec"
	"time"

	"github.com/kivi-engine/kivi/internal/cluster/config"
)

const (
	// greetingBytes bounds a request until Hello has succeeded.
	greetingBytes = 4 << 10
	// clientRequestBytes fits the largest query, or the largest row together with a transaction's deferred writes.
	clientRequestBytes = 80 << 20
)

// limits bounds the connections and the idle time of callers. They apply to a peer only until it has greeted.
type limits struct {
	// maxPending bounds the connections that have yet to greet. Each has greetingTime to do so, or only grace if the limit is reached.
	maxPending          int
	greetingTime, grace time.Duration
	// maxClientConns bounds the connections of clients, and so their transactions.
	maxClientConns int
	// The idle times below are counted in ticks, so that a pause of the node itself ends nothing.
	tick time.Duration
	// idleTxn ends a transaction that makes no call. lostClient ends the transactions of a client that makes no call on any connection.
	idleTxn, lostClient time.Duration
	// idleConn ends a connection that has no transaction and makes no call.
	idleConn time.Duration
}

func limitsOf(options Options) (limits, error) {
	if options.MaxConnections < 0 || options.IdleTimeout < 0 {
		return limits{}, fmt.Errorf("a limit is negative: %d connections, %v of idle time", options.MaxConnections, options.IdleTimeout)
	}
	return limits{
		maxPending: 1024, greetingTime: 10 * time.Second, grace: 500 * time.Millisecond,
		maxClientConns: cmp.Or(options.MaxConnections, 4096),
		tick:           500 * time.Millisecond, idleTxn: cmp.Or(options.IdleTimeout, 5*time.Minute), lostClient: 5 * time.Second, idleConn: 2 * time.Minute,
	}, nil
}

// applyScaling checks the options for scaling now, rather than when the cluster first needs a node.
func applyScaling(settings *config.Settings, options Options) error {
	switch {
	case len(options.ScaleCommand) == 0 && options.MinNodes == 0 && options.MaxNodes == 0:
		return nil
	case len(options.ScaleCommand) == 0:
		return errors.New("--min-nodes and --max-nodes need a --scale-command")
	case options.MinNodes < 0 || options.MaxNodes < max(options.MinNodes, 1):
		return errors.New("--scale-command needs --max-nodes, of at least 1 and at least --min-nodes")
	}
	if _, err := exec.LookPath(options.ScaleCommand[0]); err != nil {
		return fmt.Errorf("--scale-command is one program, whose arguments go in --scale-arg: %w", err)
	}
	settings.ScaleCommand, settings.Scaling.MinNodes, settings.Scaling.MaxNodes = options.ScaleCommand, options.MinNodes, options.MaxNodes
	return nil
}
