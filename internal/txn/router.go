package txn

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

// unreachableTimeout is how long a request waits for a node that does not answer.
const unreachableTimeout = 15 * time.Second

// Router retries requests by newer layouts while partitions move and nodes fail.
type Router struct{ *node }

// transient reports whether another try, by a newer layout, may succeed.
func transient(err error) bool {
	return errors.Is(err, errs.ErrRedirect) || errors.Is(err, errs.ErrUnreachable) || errors.Is(err, errs.ErrFenced)
}

// Route calls try with a layout at or above a revision. It calls it again with newer
// layouts for as long as it is redirected, and for a limited time if a node does not answer.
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

// confirm returns cause, an error that follows from layout l, only if it is final. If there
// is a newer layout, or the node that l lists as down still answers, it returns a transient error.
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
