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

// patience is how long a request waits for a node that does not answer.
const patience = 15 * time.Second

// transient reports whether another try, by a newer layout, may succeed.
func transient(err error) bool {
	return errors.Is(err, errs.ErrRedirect) || errors.Is(err, errs.ErrUnreachable) || errors.Is(err, errs.ErrFenced)
}

// Route calls try with a layout at or above a revision, and again with newer
// ones for as long as it is redirected, or for a while if a node does not answer.
func (m *Manager) Route(ctx context.Context, revision layout.Revision, try func(*layout.Layout) error) error {
	var backoff wait.Backoff
	var silentSince time.Time
	for {
		l, err := m.Layouts.Reach(ctx, revision)
		if err == nil {
			err = try(l)
		}
		switch {
		case err == nil || !transient(err):
			return err
		case m.ctx.Err() != nil:
			return context.Cause(m.ctx)
		case errors.Is(err, errs.ErrRedirect) || silentSince.IsZero():
			silentSince = time.Now()
		case time.Since(silentSince) > patience:
			return fmt.Errorf("%w: %s", errs.ErrUnavailable, err.Error())
		}
		if err := m.reroute(ctx, &backoff, err); err != nil {
			return err
		}
	}
}

// reroute looks for a newer layout, and pauses if there is none.
func (m *Manager) reroute(ctx context.Context, backoff *wait.Backoff, cause error) error {
	old := m.Layouts.Current()
	if l, err := m.Layouts.Refresh(ctx); err == nil && l != old {
		return nil
	}
	// The cause's class stays behind, or a caller further out would retry too.
	return backoff.Wait(ctx, errors.New(cause.Error()))
}

// confirm returns an error that a layout has given cause for, or a errs.ErrRedirect if there is a newer one.
// A node that is down and still answers is waited for.
func (m *Manager) confirm(ctx context.Context, l *layout.Layout, cause error) error {
	if newest, err := m.Layouts.Refresh(ctx); err == nil && newest != l {
		return errs.ErrRedirect
	}
	if down, ok := errors.AsType[layout.DownError](cause); ok && !slices.Contains(m.Unreachable(), down.ID) {
		// It was only slow, or has just started, and is about to register.
		return fmt.Errorf("%w: %s", errs.ErrUnreachable, cause.Error())
	}
	return cause
}

// NewestLayout returns a layout that has every change made before the call.
func (m *Manager) NewestLayout(ctx context.Context) (l *layout.Layout, err error) {
	err = m.Route(ctx, 0, func(*layout.Layout) error {
		l, err = m.Layouts.Refresh(ctx)
		return err
	})
	return l, err
}
