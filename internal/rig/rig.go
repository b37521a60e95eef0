// Package rig runs a database to be fuzzed: one or two nodes on a disk in
// memory, whose power can be cut and whose background work can be held up.
package rig

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/kernel"
	"github.com/kivi-engine/kivi/internal/memmeta"
	"github.com/kivi-engine/kivi/internal/script"
	"github.com/kivi-engine/kivi/internal/setup"
	"github.com/kivi-engine/kivi/server"
)

// Retention is the history that a configuration with Retain keeps. It outlasts any run.
const Retention = 24 * time.Hour

const anyPort = "127.0.0.1:0"

// rigs numbers the directories, since setup.Tune goes by their names.
var rigs atomic.Int64

// Rig is a database, which is down until Start.
type Rig struct {
	// DB is the handle that the configuration asks for. It is nil while the rig is down.
	DB *kivi.DB
	Turnstile

	config script.Config
	// disk has every node's files, so that all lose their power at one instant.
	disk     *vfs.MemFS
	metadata memmeta.Store
	members  []*member
	undo     []func()
}

type member struct {
	dir string
	// address stays the same across restarts.
	address  string
	node     *server.Node
	controls setup.Controls
}

// New returns a rig with an empty disk. The caller closes it.
func New(config script.Config) *Rig {
	r := &Rig{config: config, disk: vfs.NewStrictMem(), Turnstile: Turnstile{waiting: make(chan chan struct{})}}
	number, names := rigs.Add(1), []string{"first", "second"}
	if config.Via == script.Embedded {
		names = names[:1]
	}
	for _, name := range names {
		m := &member{dir: fmt.Sprintf("/kivi-fuzz-%d-%s", number, name)}
		r.members, r.undo = append(r.members, m), append(r.undo, setup.Tune(m.dir, func(s *setup.Settings) { r.tune(s, m) }))
	}
	if config.NoKernels {
		r.undo = append(r.undo, kernel.UsePortable())
	}
	return r
}

func (r *Rig) tune(s *setup.Settings, m *member) {
	c := r.config
	s.FS, s.Metadata, s.NoPruning = errorfs.Wrap(r.disk, &r.Turnstile), &r.metadata, c.NoPruning
	s.ExpireOnlyAtCompact = true
	// The model knows of no failover that it has not asked for, however busy the machine is.
	s.Lease, s.Beat = time.Hour, 30*time.Millisecond
	s.Opened = func(controls setup.Controls) { m.controls = controls }
	s.Shape = btree.Shape{
		LeafBytes: cmp.Or(c.LeafBytes, s.Shape.LeafBytes), LeafRows: cmp.Or(c.LeafRows, s.Shape.LeafRows), Fanout: cmp.Or(c.Fanout, s.Shape.Fanout),
	}
	s.SegmentBytes = cmp.Or(int64(c.SegmentBytes), s.SegmentBytes)
	s.MemoryBytes = cmp.Or(int64(c.MemoryBytes), s.MemoryBytes)
	s.Split.MaxBytes = cmp.Or(int64(c.SplitBytes), s.Split.MaxBytes)
	// Where writes go to disk early, or memory is small, queries go there after a few rows.
	s.SpillBytes, s.ScratchBytes = int64(c.SpillBytes), int64(cmp.Or(c.SpillBytes/4, c.MemoryBytes/64))
	if c.Retain {
		s.Retain = Retention
	}
}

// Start opens the database, and recovers it if it has run before.
func (r *Rig) Start(ctx context.Context) (err error) {
	if r.config.Via == script.Embedded {
		r.DB, err = engine.Open(r.members[0].dir, engine.Options{})
		return err
	}
	first, second := r.members[0], r.members[1]
	if err := serveBoth(ctx, first, second); err != nil {
		return err
	}
	switch r.config.Via {
	case script.FirstNode:
		r.DB = first.node.DB()
	case script.SecondNode:
		r.DB = second.node.DB()
	default:
		r.DB, err = client.Dial(ctx, second.address, client.Options{})
	}
	return err
}

func serveBoth(ctx context.Context, first, second *member) error {
	if first.address == "" {
		if err := first.serve(ctx, ""); err != nil {
			return err
		}
		return second.serve(ctx, first.address)
	}
	// Each needs the other's log to recover.
	var other sync.WaitGroup
	var errSecond error
	other.Go(func() { errSecond = second.serve(ctx, "") })
	errFirst := first.serve(ctx, "")
	other.Wait()
	return errors.Join(errFirst, errSecond)
}

func (m *member) serve(ctx context.Context, join string) (err error) {
	m.node, err = server.Start(ctx, server.Options{Dir: m.dir, Listen: cmp.Or(m.address, anyPort), Join: join})
	if isTaken(err) && m.address != "" {
		m.node, err = server.Start(ctx, server.Options{Dir: m.dir, Listen: anyPort, Join: join})
	}
	if err == nil {
		m.address = m.node.Addr()
	}
	return err
}

// isTaken reports whether another socket got a node's port while the node was down.
func isTaken(err error) bool {
	failed, ok := errors.AsType[*net.OpError](err)
	return ok && failed.Op == "listen"
}

// Addresses returns those of the nodes, or none for an embedded store.
func (r *Rig) Addresses() (addresses []string) {
	for _, m := range r.members {
		if m.node != nil {
			addresses = append(addresses, m.address)
		}
	}
	return addresses
}

// Handles returns DB, and each node's own handle.
func (r *Rig) Handles() []*kivi.DB {
	handles := []*kivi.DB{r.DB}
	for _, m := range r.members {
		if m.node != nil {
			handles = append(handles, m.node.DB())
		}
	}
	return handles
}

// Flush merges every node's caches into its trees.
func (r *Rig) Flush(ctx context.Context) (err error) {
	for _, m := range r.members {
		err = errors.Join(err, m.controls.Flush(ctx))
	}
	return err
}

// CutPower makes the disk keep nothing that is not durable yet. The nodes run on, unaware, until Stop.
func (r *Rig) CutPower() { r.metadata.CutPower(func() { r.disk.SetIgnoreSyncs(true) }) }

// Stop closes the database, and leaves on the disk only what was durable.
func (r *Rig) Stop() (err error) {
	if r.DB != nil {
		err, r.DB = r.DB.Close(), nil
	}
	for _, m := range slices.Backward(r.members) {
		if m.node != nil {
			err, m.node = errors.Join(err, m.node.Close()), nil
		}
	}
	r.metadata.RestorePower()
	r.disk.ResetToSyncedState()
	r.disk.SetIgnoreSyncs(false)
	return err
}

// Close stops the database for good.
func (r *Rig) Close() error {
	for _, undo := range r.undo {
		defer undo()
	}
	return r.Stop()
}
