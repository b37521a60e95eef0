package kivi

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
)

// BalancerReport is the state of a cluster's balancer.
type BalancerReport struct {
	Paused bool
	// Plan is what it is doing now, or would do if it were not paused.
	Plan []BalancerAction
	// Recent is the last of what the present leader has done, oldest first.
	Recent []BalancerAction
}

// BalancerAction is for people to read. Its wording may change.
type BalancerAction struct {
	Time      time.Time
	What, Why string
	// Failure is empty unless it was tried and has failed.
	Failure string
}

// Balancer describes the balancer. An embedded DB has none.
func (db *DB) Balancer(ctx context.Context) (BalancerReport, error) {
	if err := db.check(ctx); err != nil {
		return BalancerReport{}, err
	}
	state, err := db.backend().Balancing(ctx)
	return BalancerReport{state.Paused, actionsOf(state.Plan), actionsOf(state.Recent)}, err
}

func actionsOf(taken []backend.BalancerAction) (actions []BalancerAction) {
	for _, d := range taken {
		actions = append(actions, BalancerAction{time.Unix(0, int64(d.At)), d.What, d.Why, d.Failure})
	}
	return actions
}

// PauseBalancer makes the balancer plan without acting, or act again. The setting outlasts restarts.
// An action that is under way goes on, and so do drains, repairs and the splits of large partitions.
func (db *DB) PauseBalancer(ctx context.Context, paused bool) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	return db.backend().PauseBalancer(ctx, paused)
}

// Drain gives all the work of the node with this address or ID to the others, while transactions go on, and returns when
// it can be switched off. The node may also be down for good. Cancelling ctx calls the drain off, unless the node is already empty.
func (db *DB) Drain(ctx context.Context, node string) error {
	if err := db.check(ctx); err != nil {
		return err
	}
	err := db.backend().Drain(ctx, node)
	if err != nil && ctx.Err() != nil {
		const patience = 5 * time.Second
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		defer cancel()
		// If this fails the drain goes on, as Nodes shows.
		_ = db.backend().Undrain(ctx, node)
	}
	return err
}
