package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/server"
)

// access is the kind of handle that a trial uses.
type access string

const (
	viaEngine access = "embedded"
	// viaClient is a client of the second of two nodes, and viaNode is the first node's own handle.
	viaClient access = "client"
	viaNode   access = "node"
)

// setup is what varies between deployments. A number that is zero keeps the default.
type setup struct {
	via                          access
	leafRows, fanout, spillBytes int
	portableKernels              bool
}

// deployment is a KiVi database with its files in memory.
type deployment struct {
	setup
	db        *kivi.DB
	addresses []string
	metadata  memmeta.Store
	stores    []config.Controls
	// closers are called in reverse order.
	closers []func() error
}

// start opens the database. The caller calls close, even after an error.
func (d *deployment) start(ctx context.Context) (err error) {
	if d.db, err = d.open(ctx); err == nil {
		d.closers = append(d.closers, d.db.Close)
	}
	return err
}

func (d *deployment) open(ctx context.Context) (*kivi.DB, error) {
	const dir = "/differential"
	if d.via == viaEngine {
		settings := config.Defaults(dir)
		d.override(&settings)
		return node.OpenEmbedded(settings)
	}
	var nodes []*server.Node
	options := server.Options{Dir: dir, Listen: "127.0.0.1:0"}
	for range 2 {
		n, err := server.Start(config.WithOverride(ctx, d.override), options)
		if err != nil {
			return nil, err
		}
		nodes, d.addresses, d.closers = append(nodes, n), append(d.addresses, n.Addr()), append(d.closers, n.Close)
		options.Join = n.Addr()
	}
	if d.via == viaNode {
		return nodes[0].DB(), nil
	}
	return client.Dial(ctx, nodes[1].Addr(), client.Options{})
}

func (d *deployment) override(s *config.Settings) {
	s.FS, s.Metadata = vfs.NewMem(), &d.metadata
	// A seed must repeat its trial, so no partition moves by itself and no node times out on a busy machine.
	s.NoBalancing, s.Lease, s.Beat, s.ReplaceAfter = true, time.Hour, 30*time.Millisecond, time.Hour
	s.Shape.LeafRows, s.Shape.Fanout = cmp.Or(d.leafRows, s.Shape.LeafRows), cmp.Or(d.fanout, s.Shape.Fanout)
	// Where writes spill early, queries do too.
	s.SpillBytes, s.QueryLimit = int64(d.spillBytes), int64(d.spillBytes/4)
	s.Opened = func(store config.Controls) { d.stores = append(d.stores, store) }
}

// flush merges the write caches of every node into its trees.
func (d *deployment) flush(ctx context.Context) (err error) {
	for _, store := range d.stores {
		err = errors.Join(err, store.Flush(ctx))
	}
	return err
}

func (d *deployment) close() (err error) {
	for _, closer := range slices.Backward(d.closers) {
		err = errors.Join(err, closer())
	}
	return err
}
