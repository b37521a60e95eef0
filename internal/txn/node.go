package txn

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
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

// unreachableTimeout is how long a request waits for a node that does not answer.
const unreachableTimeout = 15 * time.Second

// Router retries requests by newer layouts while partitions move and nodes fail.
type Router struct{ *node }

// transient reports whether another try, by a newer layout, may succeed.
func transient(err error) bool {
	return errors.Is(err, errs.ErrRedirect) || errors.Is(err, errs.ErrUnreachable) || errors.Is(err, errs.ErrFenced)
}

// Route calls try with a layout at or above a revision. It retries after every redirect, and for a limited time if a node is unreachable.
func (r *Router) Route(ctx context.Context, revision layout.Revision, try func(*layout.Layout) error) error {
	var backoff wait.Backoff
	var silentSince time.Time
	for {
		l, err := r.layouts.Reach(ctx, revision)
		if err == nil {
			err = try(l)
		}
		switch {
		case err == nil || !transient(err):
			return err
		case r.running.Err() != nil:
			return r.failure()
		case errors.Is(err, errs.ErrRedirect) || silentSince.IsZero():
			silentSince = time.Now()
		case time.Since(silentSince) > unreachableTimeout:
			return fmt.Errorf("%w: %s", errs.ErrUnavailable, err.Error())
		}
		if err := r.reroute(ctx, &backoff, err); err != nil {
			return err
		}
	}
}

// reroute looks for a newer layout, and pauses if there is none.
func (r *Router) reroute(ctx context.Context, backoff *wait.Backoff, cause error) error {
	old := r.layouts.Current()
	if l, err := r.layouts.Refresh(ctx); err == nil && l != old {
		return nil
	}
	// The cause loses its class, so that an enclosing Route does not retry too.
	return backoff.Wait(ctx, errors.New(cause.Error()))
}

// confirm returns an error that follows from layout l, or a transient one if l is outdated or the node that it lists as down answers.
func (r *Router) confirm(ctx context.Context, l *layout.Layout, cause error) error {
	if newest, err := r.layouts.Refresh(ctx); err == nil && newest != l {
		return errs.ErrRedirect
	}
	if down, ok := errors.AsType[layout.DownError](cause); ok && !slices.Contains(r.unreachable(), down.ID) {
		// The node was only slow, or has just started, and is about to register.
		return fmt.Errorf("%w: %s", errs.ErrUnreachable, cause.Error())
	}
	return cause
}

// NewestLayout returns a layout that has every change made before the call.
func (r *Router) NewestLayout(ctx context.Context) (l *layout.Layout, err error) {
	err = r.Route(ctx, 0, func(*layout.Layout) error {
		l, err = r.layouts.Refresh(ctx)
		return err
	})
	return l, err
}
