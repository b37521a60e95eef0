// Package harness runs a database to be fuzzed: up to three nodes on disks in
// memory, whose power can be cut and whose background work can be held up.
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

// Retention is the history that a configuration with Retain keeps. It outlasts any run.
const Retention = 24 * time.Hour

// Rig is a database, which is down until Start.
type Rig struct {
	// DB is the handle that the configuration asks for. It is nil while the rig is down.
	DB *kivi.DB
	Turnstile

	config   script.Config
	mains    sync.RWMutex
	metadata memmeta.Store
	members  []*member
	// home is the node that DB uses, and down the one that is stopped, if any is.
	home, down *member
	// restoreKernels is set while the portable kernels are in use.
	restoreKernels func()
}

// New returns a rig with empty disks. The caller closes it.
func New(c script.Config) *Rig {
	r := &Rig{config: c, Turnstile: Turnstile{waiting: make(chan chan struct{})}}
	for i := range c.Nodes() {
		m := &member{dir: fmt.Sprintf("/kivi-fuzz-%d", i), disk: &disk{MemFS: vfs.NewStrictMem(), mains: &r.mains}}
		m.override = func(s *config.Settings) { r.tune(s, m) }
		r.members = append(r.members, m)
	}
	if c.NoKernels {
		r.restoreKernels = kernel.UsePortable()
	}
	return r
}

func (r *Rig) tune(s *config.Settings, m *member) {
	c := r.config
	s.FS, s.Metadata, s.NoPruning = errorfs.Wrap(m.disk, &r.Turnstile), &r.metadata, c.NoPruning
	s.ExpireOnlyAtCompact, s.NoBalancing, s.BalancePace = true, true, 20*time.Millisecond
	// The model knows of no failover that it has not asked for, however busy the machine is.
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
func (r *Rig) Start(ctx context.Context) (err error) {
	if r.config.Via == script.Embedded {
		settings := config.Defaults(r.members[0].dir)
		r.members[0].override(&settings)
		r.DB, err = node.OpenEmbedded(settings)
		return err
	}
	if err := r.serveAll(ctx); err != nil {
		return err
	}
	if r.config.Replicated {
		if err := r.await(ctx, true); err != nil {
			return err
		}
	}
	if r.config.Via == script.FirstNode {
		return r.attach(ctx, r.members[0])
	}
	return r.attach(ctx, r.members[1])
}

func (r *Rig) serveAll(ctx context.Context) (err error) {
	if first := r.members[0]; first.address == "" {
		for i := 0; i < len(r.members) && err == nil; i++ {
			err = r.members[i].serve(ctx, first.address)
		}
		return err
	}
	// Each needs the others' logs to recover.
	var starts errgroup.Group
	for _, m := range r.members {
		starts.Go(func() error { return m.serve(ctx, "") })
	}
	return starts.Wait()
}

// attach makes DB a handle of a node, or a client of it.
func (r *Rig) attach(ctx context.Context, home *member) (err error) {
	if r.home, r.DB = home, home.node.Load().DB(); r.config.Via == script.Client {
		r.DB, err = client.Dial(ctx, home.address, client.Options{})
	}
	return err
}

func (r *Rig) running() (nodes []*server.Node) {
	for _, m := range r.members {
		if node := m.node.Load(); node != nil {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// Addresses returns those of the nodes that run, or none for an embedded store.
func (r *Rig) Addresses() (addresses []string) {
	for _, node := range r.running() {
		addresses = append(addresses, node.Addr())
	}
	return addresses
}

// Handles returns DB, and the own handle of each node that runs.
func (r *Rig) Handles() []*kivi.DB {
	handles := []*kivi.DB{r.DB}
	for _, node := range r.running() {
		handles = append(handles, node.DB())
	}
	return handles
}

// Flush merges the caches into the trees, wherever a store runs.
func (r *Rig) Flush(ctx context.Context) (err error) {
	for _, m := range r.members {
		if r.config.Via == script.Embedded || m.node.Load() != nil {
			err = errors.Join(err, m.controls.Flush(ctx))
		}
	}
	return err
}

// CutPower makes the disks keep nothing that is not durable yet. The nodes run on, unaware, until Stop.
func (r *Rig) CutPower() { r.metadata.CutPower(func() { cut(blackout, r.members...) }) }

// Stop closes the database, and leaves on the disks only what was durable.
func (r *Rig) Stop() (err error) {
	if r.DB != nil {
		err, r.DB = r.DB.Close(), nil
	}
	// A handle that closes waits until all nodes have seen its commits, or for a lease, which never ends here.
	for _, node := range r.running() {
		if closeErr := node.DB().Close(); !errors.Is(closeErr, kivi.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	for _, m := range slices.Backward(r.members) {
		err = errors.Join(err, m.stop())
	}
	r.metadata.RestorePower()
	for _, m := range r.members {
		m.restorePower()
	}
	r.down = nil
	return err
}

// Close stops the database for good.
func (r *Rig) Close() error {
	if r.restoreKernels != nil {
		defer r.restoreKernels()
	}
	return r.Stop()
}
