// Package config turns a user's options into the settings of a node: the shares
// of the memory budget, and the knobs that only tests turn.
package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/store"
)

const leastMemoryBytes = 1 << 20

// Settings is everything that a node is told.
type Settings struct {
	store.Options
	// Retain is the history that is kept for snapshots by time.
	Retain time.Duration
	// Container is the limits of the process.
	Container cgroup.Limits
	// Replicas, unless it is zero, becomes the cluster's number of copies of each partition.
	Replicas int
	// ScaleCommand, if there is one, adds and removes nodes as Scaling says.
	ScaleCommand []string
	Scaling      balancer.Scaling

	// ExpireOnlyAtCompact keeps expired rows until a compaction, so that a run can be repeated.
	ExpireOnlyAtCompact bool
	// Metadata, if it is set, stands in for the embedded etcd. Give every node of a cluster the same.
	Metadata layout.Shared
	// Lease, Beat and ReplaceAfter are the pace of a cluster, as package leader describes them.
	Lease, Beat, ReplaceAfter time.Duration
	// BalancePace is the time between the balancer's rounds. With NoBalancing it only drains nodes, so that a run can be repeated.
	BalancePace time.Duration
	NoBalancing bool
	// Now is the time of day. Nothing else in a node reads the system's, so a test can make it wrong.
	Now func() time.Time
	// CPUTime is the processor time that the node has used.
	CPUTime func() time.Duration
	// Opened, if it is set, is given the store's controls at each open.
	Opened func(Controls)
	// Counted, if it is set, is given the means to read the node's counts at each start.
	Counted func(read func() backend.Concurrency)
}

// Controls does at once what a store otherwise does when it is due.
type Controls interface {
	// Flush merges the caches into the trees.
	Flush(ctx context.Context) error
}

type overrideKey struct{}

// WithOverride returns a context that makes server.Start call override on the settings of its node.
// Tests use it for small trees, short timeouts and file systems that fail.
func WithOverride(ctx context.Context, override func(*Settings)) context.Context {
	return context.WithValue(ctx, overrideKey{}, override)
}

// ApplyOverride calls the function that WithOverride has put in ctx, if there is one.
func (s *Settings) ApplyOverride(ctx context.Context) {
	if override, ok := ctx.Value(overrideKey{}).(func(*Settings)); ok {
		override(s)
	}
}

// Defaults returns the settings of a node in dir whose user has set no option.
func Defaults(dir string) Settings { return defaultsWithin(dir, cgroup.Own()) }

func defaultsWithin(dir string, container cgroup.Limits) Settings {
	s := Settings{
		Options: store.DefaultOptions(dir), Container: container,
		Lease: 1500 * time.Millisecond, Beat: 200 * time.Millisecond, ReplaceAfter: 10 * time.Second, Now: time.Now,
		BalancePace: time.Second, Scaling: balancer.DefaultScaling, CPUTime: loadstats.ProcessTime,
	}
	s.MemoryBytes = container.Budget(s.MemoryBytes)
	return s
}

// New checks a user's options, and lays them over the defaults.
func New(dir string, memoryBytes int64, retain time.Duration, logger *slog.Logger) (Settings, error) {
	switch {
	case dir == "":
		return Settings{}, errors.New("no directory was given for the store")
	case memoryBytes < 0:
		return Settings{}, fmt.Errorf("the memory budget is negative: %d", memoryBytes)
	case retain < 0:
		return Settings{}, fmt.Errorf("the time to retain history is negative: %v", retain)
	}
	s := Defaults(dir)
	s.Retain, s.Logger = retain, cmp.Or(logger, s.Logger)
	if memoryBytes > 0 {
		s.setBudget(memoryBytes)
	}
	return s, nil
}

// setBudget takes the memory budget that the user asked for, with a warning if the container is too small for it.
func (s *Settings) setBudget(memoryBytes int64) {
	s.MemoryBytes = max(memoryBytes, leastMemoryBytes)
	if fitting := s.Container.Budget(s.MemoryBytes); fitting < s.MemoryBytes {
		size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
		s.Logger.Warn("the memory budget does not fit the container's limit, so the process may be killed under load",
			"budget", size(s.MemoryBytes), "limit", size(s.Container.MemoryBytes), "fits", size(fitting))
	}
}
