// Package config turns a user's options into the [Settings] of a node, which also have the knobs that only tests change.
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

// Settings has all that a node is configured with.
type Settings struct {
	store.Options
	// Retain is how much history is kept for snapshots by time.
	Retain time.Duration
	// QueryTimeout, unless it is zero, bounds the time of a statement.
	QueryTimeout time.Duration
	// Container has the limits of the process's control group.
	Container cgroup.Limits
	// Replicas, unless it is zero, becomes the cluster's number of copies of each partition.
	Replicas int
	// ScaleCommand, if there is one, adds and removes nodes as Scaling says.
	ScaleCommand []string
	Scaling      balancer.Scaling

	// ExpireOnlyAtCompact keeps expired rows until a compaction, so that a run can be repeated.
	ExpireOnlyAtCompact bool
	// Metadata, if it is set, replaces the embedded etcd. Every node of a cluster must be given the same store.
	Metadata layout.Shared
	// Lease, Beat and ReplaceAfter are described at leader.Timing.
	Lease, Beat, ReplaceAfter time.Duration
	// BalancePace is the time between the balancer's rounds. With NoBalancing it only drains nodes, so that a run can be repeated.
	BalancePace time.Duration
	NoBalancing bool
	// Now returns the time of day. A node reads the wall clock only through it, so a test can skew that clock.
	Now func() time.Time
	// CPUTime is the processor time that the node has used.
	CPUTime func() time.Duration
	// Opened, if it is set, is called with the node's controls each time that the node starts.
	Opened func(Controls)
}

// Controls lets a test or a benchmark reach into a node.
type Controls interface {
	// Flush merges the caches into the trees.
	Flush(ctx context.Context) error
	// Concurrency returns the counts of conflicts and calls since the node started.
	Concurrency() backend.Concurrency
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

// LimitQueries checks and sets QueryTimeout.
func (s *Settings) LimitQueries(timeout time.Duration) error {
	if s.QueryTimeout = timeout; timeout < 0 {
		return fmt.Errorf("the time limit of queries is negative: %v", timeout)
	}
	return nil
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
