package harness

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
)

// Down reports whether one node has been stopped.
func (r *Rig) Down() bool { return r.down != nil }

// Serves reports whether a node, from 0, runs the transactions of DB.
func (r *Rig) Serves(node int) bool { return r.members[node] == r.home }

// StopNode stops a node of a replicated rig, after cutting its power if that is asked for. It
// still says that it leaves, so no lease has to run out. Other calls may be under way. Regroup must follow.
func (r *Rig) StopNode(node int, cutPower bool) error {
	r.down = r.members[node]
	if cutPower {
		cut(unplugged, r.down)
	}
	err := r.down.stop()
	if r.down.restorePower(); cutPower {
		// It has good reason to complain.
		return nil
	}
	return err
}

// DrainNode drains a node, cuts its power, and waits until the others lack no copy. StartNode brings it back.
func (r *Rig) DrainNode(ctx context.Context, node int) error {
	if err := r.DB.Drain(ctx, r.members[node].address); err != nil {
		return err
	}
	if err := r.StopNode(node, true); err != nil {
		return err
	}
	if err := r.Regroup(ctx); err != nil {
		return err
	}
	return r.await(ctx, true)
}

// Regroup waits until the others go on without the stopped node, and moves DB away from that.
func (r *Rig) Regroup(ctx context.Context) error {
	if err := r.await(ctx, false); err != nil || r.home != r.down {
		return err
	}
	if err := r.DB.Close(); err != nil && !errors.Is(err, kivi.ErrClosed) {
		return err
	}
	return r.attach(ctx, r.members[(slices.Index(r.members, r.down)+1)%len(r.members)])
}

// StartNode brings the stopped node back, and waits until it has caught up. With Replace, its copies are rebuilt first.
func (r *Rig) StartNode(ctx context.Context) error {
	if err := r.await(ctx, r.config.Replace); err != nil {
		return err
	}
	if err := r.down.serve(ctx, r.home.address); err != nil {
		return err
	}
	r.down = nil
	return r.await(ctx, true)
}

// await returns once all running nodes know who is up, see every commit and, if whole is set, lack no copy.
func (r *Rig) await(ctx context.Context, whole bool) error {
	for _, node := range r.running() {
		for {
			report, err := node.DB().Nodes(ctx)
			if err != nil {
				return fmt.Errorf("waiting for the nodes: %w", err)
			}
			if r.agrees(report) && (!whole || report.Short+report.Offline == 0) {
				break
			}
			time.Sleep(2 * time.Millisecond)
		}
		// A new client makes its node wait for all commits so far.
		db, err := client.Dial(ctx, node.Addr(), client.Options{})
		if err != nil {
			return err
		}
		if err := db.Close(); err != nil {
			return err
		}
	}
	return nil
}

func (r *Rig) agrees(report kivi.NodesReport) bool {
	for i, node := range report.Nodes {
		if down := r.members[i] == r.down; down && (node.State != "down" && node.State != "drained" || node.Leader) || !down && node.State != "up" {
			return false
		}
	}
	return true
}
