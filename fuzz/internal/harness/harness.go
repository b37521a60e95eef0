// Package harness runs the database that is fuzzed: up to three nodes on in-memory disks, whose power can be cut and whose background work
// can be paused. Start at Harness.
package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"
	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/server"
)

// Retention is how much history a configuration with Retain keeps. It is longer than any run.
const Retention = 24 * time.Hour

// Harness is an embedded store or a local cluster. It is down until Start.
type Harness struct {
	// DB is the handle that the configuration asks for. It is nil while the database is down.
	DB *kivi.DB
	Lockstep

	config   script.Config
	powerMu  sync.RWMutex
	metadata memmeta.Store
	members  []*member
	// home is the node that DB uses. down is the stopped node, or nil.
	home, down *member
	// restoreKernels is set while the portable kernels are in use.
	restoreKernels func()
}

// New returns a harness with empty disks. The caller closes it.
func New(c script.Config) *Harness {
	h := &Harness{config: c, Lockstep: Lockstep{waiting: make(chan chan struct{})}}
	for i := range c.Nodes() {
		m := &member{dir: fmt.Sprintf("/kivi-fuzz-%d", i), disk: &disk{MemFS: vfs.NewStrictMem(), powerMu: &h.powerMu}}
		m.override = func(s *config.Settings) { h.tune(s, m) }
		h.members = append(h.members, m)
	}
	if c.NoKernels {
		h.restoreKernels = kernel.UsePortable()
	}
	return h
}

func (h *Harness) tune(s *config.Settings, m *member) {
	c := h.config
	s.FS, s.Metadata, s.NoPruning = errorfs.Wrap(m.disk, &h.Lockstep), &h.metadata, c.NoPruning
	s.ExpireOnlyAtCompact, s.NoBalancing, s.BalancePace = true, true, 20*time.Millisecond
	// The model expects no failover that the script has not asked for, however busy the machine is.
	s.Lease, s.Beat, s.ReplaceAfter = time.Hour, 30*time.Millisecond, time.Hour
	if c.Replicated {
		s.Replicas = 2
	}
	if c.Replace {
		s.ReplaceAfter = s.Beat
	}
	s.Opened = func(controls config.Controls) { m.controls = controls }
	s.Shape = btree.Shape{
		LeafBytes: cmp.Or(c.LeafBytes, s.Shape.LeafBytes), LeafRows: cmp.Or(c.LeafRows, s.Shape.LeafRows), Fanout: cmp.Or(c.Fanout, s.Shape.Fanout),
	}
	s.SegmentBytes = cmp.Or(int64(c.SegmentBytes), s.SegmentBytes)
	s.MemoryBytes = cmp.Or(int64(c.MemoryBytes), s.MemoryBytes)
	s.Split.MaxBytes = cmp.Or(int64(c.SplitBytes), s.Split.MaxBytes)
	// Where writes go to disk early, or memory is small, queries go there after a few rows.
	s.SpillBytes, s.QueryLimit = int64(c.SpillBytes), int64(cmp.Or(c.SpillBytes/4, c.MemoryBytes/64))
	if c.Retain {
		s.Retain = Retention
	}
}

// Start opens the database, and recovers it if it has run before.
func (h *Harness) Start(ctx context.Context) (err error) {
	if h.config.Via == script.Embedded {
		settings := config.Defaults(h.members[0].dir)
		h.members[0].override(&settings)
		h.DB, err = node.OpenEmbedded(settings)
		return err
	}
	if err := h.serveAll(ctx); err != nil {
		return err
	}
	if h.config.Replicated {
		if err := h.await(ctx, true); err != nil {
			return err
		}
	}
	if h.config.Via == script.FirstNode {
		return h.attach(ctx, h.members[0])
	}
	return h.attach(ctx, h.members[1])
}

func (h *Harness) serveAll(ctx context.Context) (err error) {
	if first := h.members[0]; first.address == "" {
		for i := 0; i < len(h.members) && err == nil; i++ {
			err = h.members[i].serve(ctx, first.address)
		}
		return err
	}
	// The nodes start together, since each needs the others' logs to recover.
	var starts errgroup.Group
	for _, m := range h.members {
		starts.Go(func() error { return m.serve(ctx, "") })
	}
	return starts.Wait()
}

// attach makes DB a handle of a node, or a client of it.
func (h *Harness) attach(ctx context.Context, home *member) (err error) {
	if h.home, h.DB = home, home.node.Load().DB(); h.config.Via == script.Client {
		h.DB, err = client.Dial(ctx, home.address, client.Options{})
	}
	return err
}

func (h *Harness) running() (nodes []*server.Node) {
	for _, m := range h.members {
		if node := m.node.Load(); node != nil {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Addresses returns the addresses of the running nodes. An embedded store has none.
func (h *Harness) Addresses() (addresses []string) {
	for _, node := range h.running() {
		addresses = append(addresses, node.Addr())
	}
	return addresses
}

// Handles returns DB, followed by the handle of each running node.
func (h *Harness) Handles() []*kivi.DB {
	handles := []*kivi.DB{h.DB}
	for _, node := range h.running() {
		handles = append(handles, node.DB())
	}
	return handles
}

// Flush merges the caches into the trees, wherever a store runs.
func (h *Harness) Flush(ctx context.Context) (err error) {
	for _, m := range h.members {
		if h.config.Via == script.Embedded || m.node.Load() != nil {
			err = errors.Join(err, m.controls.Flush(ctx))
		}
	}
	return err
}

// CutPower makes the disks keep nothing that is not durable yet. The nodes run on, unaware, until Stop.
func (h *Harness) CutPower() { h.metadata.CutPower(func() { setPower(dropsSyncs, h.members...) }) }

// Stop closes the database, and leaves on the disks only what was durable.
func (h *Harness) Stop() (err error) {
	if h.DB != nil {
		err, h.DB = h.DB.Close(), nil
	}
	// A handle that closes waits until all nodes have seen its commits, or for a lease, which never ends here.
	for _, node := range h.running() {
		if closeErr := node.DB().Close(); !errors.Is(closeErr, kivi.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	for _, m := range slices.Backward(h.members) {
		err = errors.Join(err, m.stop())
	}
	h.metadata.RestorePower()
	for _, m := range h.members {
		m.restorePower()
	}
	h.down = nil
	return err
}

// Close stops the database for good.
func (h *Harness) Close() error {
	if h.restoreKernels != nil {
		defer h.restoreKernels()
	}
	return h.Stop()
}
