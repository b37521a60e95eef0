// Package config turns a user's options into the settings of a node: the shares
// of the memory budget, and the knobs that only tests turn.
package config

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/split"
)

const (
	defaultMemoryBytes = 512 << 20
	leastMemoryBytes   = 1 << 20
	// mostCacheBytes keeps a flush to seconds, and a cache within what it can address.
	mostCacheBytes = 2 << 30
	// A commit that is not staged is one frame of the log, and holds the snapshot back while it is applied.
	leastWriteSetBytes = 1 << 20
	mostWriteSetBytes  = 32 << 20
	leastRequestBytes  = 8 << 20
)

// Settings is everything that a node is told.
type Settings struct {
	Dir         string
	MemoryBytes int64
	Retain      time.Duration
	Logger      *slog.Logger
	// Container is the limits of the process.
	Container cgroup.Limits
	// ReadOnly refuses writes, and keeps in memory the few that recovery makes.
	ReadOnly bool
	// Replicas, unless it is zero, becomes the cluster's number of copies of each partition.
	Replicas int
	// Served counts the work of each partition, for the balancer, and scrubs the trees in the background.
	Served bool
	// ScaleCommand, if there is one, adds and removes nodes as Scaling says.
	ScaleCommand []string
	Scaling      balancer.Scaling

	FS           vfs.FS
	Shape        btree.Shape
	Split        split.Policy
	SegmentBytes int64
	// SpillBytes, unless it is zero, is the size at which a transaction's writes go to disk.
	SpillBytes int64
	// ScratchBytes, unless it is zero, is what all queries may hold before they go to disk.
	ScratchBytes int64
	// NoPruning makes queries read the leaves that statistics rule out.
	NoPruning bool
	// ExpireOnlyAtCompact keeps expired rows until a compaction, so that a run can be repeated.
	ExpireOnlyAtCompact bool
	// Metadata, if it is set, stands in for the embedded etcd. Give every node of a cluster the same.
	Metadata layout.Shared
	// Lease, Beat and ReplaceAfter are the pace of a cluster, as package leader describes them.
	Lease, Beat, ReplaceAfter time.Duration
	// BalancePace is the time between the balancer's rounds. With NoBalancing it only drains nodes, so that a run can be repeated.
	BalancePace time.Duration
	NoBalancing bool
	// WatermarkLag holds the watermarks of validation back.
	WatermarkLag time.Duration
	// NoOwnership keeps a node from owning rows.
	NoOwnership bool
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

// tuned maps a directory to what Tune was given.
var tuned sync.Map

// Tune changes the settings of whichever node is opened in dir, until undo is
// called. It is the seam for small trees and for file systems that fail.
func Tune(dir string, tune func(*Settings)) (undo func()) {
	tuned.Store(dir, tune)
	return func() { tuned.Delete(dir) }
}

// New checks the options, and fills in the defaults.
func New(dir string, memoryBytes int64, retain time.Duration, logger *slog.Logger) (Settings, error) {
	switch {
	case dir == "":
		return Settings{}, errors.New("no directory was given for the store")
	case memoryBytes < 0:
		return Settings{}, fmt.Errorf("the memory budget is negative: %d", memoryBytes)
	case retain < 0:
		return Settings{}, fmt.Errorf("the time to retain history is negative: %v", retain)
	}
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	s := Settings{
		Dir: dir, MemoryBytes: max(cmp.Or(memoryBytes, defaultMemoryBytes), leastMemoryBytes), Retain: retain, Logger: logger, Container: cgroup.Own(),
		FS: vfs.Default, Shape: btree.DefaultShape, Split: split.DefaultPolicy, SegmentBytes: 32 << 20,
		Lease: 1500 * time.Millisecond, Beat: 200 * time.Millisecond, ReplaceAfter: 10 * time.Second, Now: time.Now,
		BalancePace: time.Second, Scaling: balancer.DefaultScaling, CPUTime: loadstats.ProcessTime,
	}
	if tune, ok := tuned.Load(dir); ok {
		tune.(func(*Settings))(&s)
	}
	if fitting := s.Container.Budget(s.MemoryBytes); memoryBytes == 0 {
		s.MemoryBytes = fitting
	} else if fitting < s.MemoryBytes {
		size := func(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
		s.Logger.Warn("the memory budget does not fit the container's limit, so the process may be killed under load",
			"budget", size(s.MemoryBytes), "limit", size(s.Container.MemoryBytes), "fits", size(fitting))
	}
	return s, nil
}

// PageBytes bounds the page cache.
func (s Settings) PageBytes() int64 { return s.MemoryBytes / 8 * 3 }

// CacheBytes bounds the write caches. A flush starts at half of it.
func (s Settings) CacheBytes() int64 { return min(s.MemoryBytes/4, mostCacheBytes) }

// LoanBytes is what the write caches may borrow from a page cache that holds so many bytes.
func (s Settings) LoanBytes(paged int64) int64 {
	return min(max(s.PageBytes()-paged, 0), mostCacheBytes-s.CacheBytes())
}

// BufferBytes bounds what the destination of a move buffers before writes pause.
func (s Settings) BufferBytes() int64 { return min(s.MemoryBytes/16, mostCacheBytes) }

// ConflictBytes bounds the conflict manager's memory of commits.
func (s Settings) ConflictBytes() int64 { return min(s.MemoryBytes/16, mostCacheBytes) }

// WriteSetBytes bounds what one transaction's writes take of memory.
func (s Settings) WriteSetBytes() int64 {
	return cmp.Or(s.SpillBytes, min(max(s.MemoryBytes/16, leastWriteSetBytes), mostWriteSetBytes))
}

// RequestBytes bounds the large requests, replies and rows that are worked on at once.
func (s Settings) RequestBytes() int64 { return max(s.MemoryBytes/8, leastRequestBytes) }

// QueryBytes bounds the groups and sorted rows of all queries. They borrow what
// the write caches, which hold so many bytes now, leave idle.
func (s Settings) QueryBytes(cached int64) int64 {
	return cmp.Or(s.ScratchBytes, s.MemoryBytes/8+max(s.MemoryBytes/4-cached, 0))
}

// OwnedBytes is the rows that the node may keep after Locking commits.
func (s Settings) OwnedBytes() int64 {
	const share, most = 64, 16 << 20
	if s.NoOwnership {
		return 0
	}
	return min(s.MemoryBytes/share, most)
}
