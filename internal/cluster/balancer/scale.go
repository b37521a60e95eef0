package balancer

import (
	"context"
	"fmt"
	"math"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// Scaling says when to ask for a node, and when to give one up. Its zero value does neither.
type Scaling struct {
	MinNodes, MaxNodes int
	// A node is added when more than the share High of all cores is busy for Soon rounds. A node is removed when,
	// without it, less than the share Low would be busy for Late rounds.
	Low, High  float64
	Soon, Late int
}

// DefaultScaling has Low and High so far apart that adding or removing one node crosses neither.
var DefaultScaling = Scaling{Low: 0.3, High: 0.75, Soon: 10, Late: 60}

func (p *planner) scale(streaks *streaks) {
	s := p.Scaling
	if s.MaxNodes == 0 {
		return
	}
	var busy, cores float64
	for _, n := range p.nodes {
		busy, cores = busy+n.Busy, cores+n.Capacity[CPU]
	}
	count, least := len(p.nodes), max(s.MinNodes, p.Replicas, 1)
	if p.Replicas > 1 {
		// A cluster of fewer than three nodes has one etcd voter, and stops if that fails.
		least = max(least, min(3, s.MaxNodes))
	}
	if countStreak(&streaks.crowded, count < s.MaxNodes && (count < least || busy > s.High*cores), s.Soon) {
		streaks.crowded = 0
		reason := fmt.Sprintf("%.0f%% of the cluster's %g cores are busy", 100*busy/cores, math.Round(100*cores)/100)
		if count < least {
			reason = fmt.Sprintf("the cluster should have at least %d nodes, and has %d up", least, count)
		}
		p.add(Action{Kind: AddNode, Reason: reason})
	}
	spare := p.removable()
	if countStreak(&streaks.idle, spare != nil && count > least && busy < s.Low*(cores-spare.Capacity[CPU]), s.Late) && len(p.actions) == 0 {
		streaks.idle = 0
		p.add(Action{Kind: RemoveNode, From: spare.ID, Reason: fmt.Sprintf("without it, %.0f%% of the cores would be busy", 100*busy/(cores-spare.Capacity[CPU]))})
	}
}

// removable returns the last node to have joined that does not lead, and has no partition that a user has placed.
func (p *planner) removable() *node {
	for _, n := range slices.Backward(p.nodes) {
		if !n.Leader && !slices.ContainsFunc(n.copies, func(part *Partition) bool { return part.PlacedByUser }) {
			return n
		}
	}
	return nil
}

const (
	commandTimeout = 10 * time.Minute
	keptOutput     = 1 << 10
)

// runCommand calls the operator's command, without a shell, with a direction and an address after its own arguments.
func (b *Balancer) runCommand(ctx context.Context, direction, address string) error {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, b.Command[0], slices.Concat(b.Command[1:], []string{direction, address})...)
	var output tail
	// A node that the command has started may have inherited the pipe, and keep it open.
	command.Stdout, command.Stderr, command.WaitDelay = &output, &output, time.Second
	if err := command.Run(); err != nil && (command.ProcessState == nil || !command.ProcessState.Success()) {
		return fmt.Errorf("%s %s: %w: %s", b.Command[0], direction, err, strings.ToValidUTF8(strings.TrimSpace(string(output)), ""))
	}
	return nil
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(len(*t)-keptOutput, 0):]
	return len(p), nil
}
