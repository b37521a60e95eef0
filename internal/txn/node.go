package txn

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/logger"
)

// callTimeout bounds a call to a node that may be gone, when something else is waiting behind that call.
const callTimeout = time.Second

// node is what every part of a manager knows: which node it runs on, how to reach the others, and whether it has stopped.
type node struct {
	self        layout.NodeID
	layouts     *layout.Keeper
	roles       Roles
	unreachable func() []layout.NodeID
	logger      *slog.Logger
	calls       *callCounts
	// running ends, with the cause, when the manager can't commit any more.
	running context.Context
	stop    context.CancelCauseFunc
}

// callCounts counts the calls to other nodes that backend.Concurrency describes.
type callCounts struct{ locks, reads, transfers atomic.Int64 }

func (n *node) countCall(count *atomic.Int64, to layout.NodeID) {
	if to != n.self {
		count.Add(1)
	}
}

func (n *node) failure() error { return context.Cause(n.running) }

func (n *node) logs() logger.Logs {
	return logger.Logs{Node: n.self, Layouts: n.layouts, LogReplica: n.roles.LogReplica}
}

// wait waits for an event, unless ctx ends or the manager stops. The error says what it was waiting for.
func (n *node) wait(ctx context.Context, event <-chan struct{}, what string) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for %s: %w", what, ctx.Err())
	case <-n.running.Done():
		return n.failure()
	}
}
