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
func (h *Harness) Down() bool { return h.down != nil }

// Serves reports whether a node, from 0, runs the transactions of DB.
func (h *Harness) Serves(node int) bool { return h.members[node] == h.home }

// StopNode stops a node of a replicated cluster, after cutting its power if cutPower is set. The node still announces that it leaves, so no
// lease has to expire. Other calls may be under way. AwaitFailover must follow.
func (h *Harness) StopNode(node int, cutPower bool) error {
	h.down = h.members[node]
	if cutPower {
		setPower(failsSyncs, h.down)
	}
	err := h.down.stop()
	if h.down.restorePower(); cutPower {
		// Closing is expected to fail on a disk without power.
		return nil
	}
	return err
}

// DrainNode drains a node, cuts its power, and waits until the others lack no copy. StartNode brings it back.
func (h *Harness) DrainNode(ctx context.Context, node int) error {
	if err := h.DB.Drain(ctx, h.members[node].address); err != nil {
		return err
	}
	if err := h.StopNode(node, true); err != nil {
		return err
	}
	if err := h.AwaitFailover(ctx); err != nil {
		return err
	}
	return h.await(ctx, true)
}

// AwaitFailover waits until the other nodes go on without the stopped node, and attaches DB to a running node.
func (h *Harness) AwaitFailover(ctx context.Context) error {
	if err := h.await(ctx, false); err != nil || h.home != h.down {
		return err
	}
	if err := h.DB.Close(); err != nil && !errors.Is(err, kivi.ErrClosed) {
		return err
	}
	return h.attach(ctx, h.members[(slices.Index(h.members, h.down)+1)%len(h.members)])
}

// StartNode brings the stopped node back, and waits until it has caught up. With Replace, its copies are rebuilt first.
func (h *Harness) StartNode(ctx context.Context) error {
	if err := h.await(ctx, h.config.Replace); err != nil {
		return err
	}
	if err := h.down.serve(ctx, h.home.address); err != nil {
		return err
	}
	h.down = nil
	return h.await(ctx, true)
}

// await returns once all running nodes know which nodes are up, see every commit and, if whole is set, lack no copy.
func (h *Harness) await(ctx context.Context, whole bool) error {
	for _, node := range h.running() {
		for {
			report, err := node.DB().Nodes(ctx)
			if err != nil {
				return fmt.Errorf("waiting for the nodes: %w", err)
			}
			if h.agrees(report) && (!whole || report.Short+report.Offline == 0) {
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

func (h *Harness) agrees(report kivi.NodesReport) bool {
	for i, node := range report.Nodes {
		if down := h.members[i] == h.down; down && (node.State != "down" && node.State != "drained" || node.Leader) || !down && node.State != "up" {
			return false
		}
	}
	return true
}
