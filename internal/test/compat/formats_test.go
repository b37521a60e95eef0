package compat

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/disk/backup"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

const listings = "../../../compat"

func open(t *testing.T, dir string, options engine.Options) *kivi.DB {
	t.Helper()
	db, err := engine.Open(dir, options)
	check.OK(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// shrink returns an override that gives a store deep trees and stages its larger commits, and a function that flushes that store.
func shrink(t *testing.T) (override func(*config.Settings), flush func()) {
	var controls config.Controls
	return func(s *config.Settings) {
		s.Shape, s.SpillBytes = btree.Shape{LeafBytes: 4 << 10, LeafRows: 32, Fanout: 3}, 2<<10
		s.Opened, s.NoBalancing = func(c config.Controls) { controls = c }, true
	}, func() { check.OK(t, controls.Flush(t.Context())) }
}

// writeStore copies a store while it is open, as a crash would leave it.
func writeStore(t *testing.T, fixture string) {
	dir := t.TempDir()
	db := open(t, dir, engine.Options{Retain: forever})
	writeAltered(t, db)
	check.OK(t, db.Close())
	override, flush := shrink(t)
	settings := config.Defaults(dir)
	settings.Retain = forever
	override(&settings)
	db, err := node.OpenEmbedded(settings)
	check.OK(t, err)
	t.Cleanup(func() { _ = db.Close() })
	writeEverything(t, db, flush)
	changeAltered(t, db)
	check.OK(t, os.CopyFS(fixture, os.DirFS(dir)))
}

func checkWhole(t *testing.T, db *kivi.DB) {
	t.Helper()
	checkEverything(t, db)
	checkAltered(t, db)
	_, err := db.Check(t.Context())
	check.OK(t, err)
}

func checkWritable(t *testing.T, db *kivi.DB) {
	t.Helper()
	insert := func(code string) error {
		return db.Update(t.Context(), func(tx *kivi.Txn) error { return tx.Insert("altered", -1, code, 0, seen, nil) })
	}
	check.Is(t, insert("c9"), kivi.ErrDuplicateKey)
	check.OK(t, insert("new"))
	deleteIDs(t, db, "altered", -1, 0)
	check.OK(t, db.Compact(t.Context()))
	checkWhole(t, db)
}

func TestAStoreWithAnUnflushedLogOpensWhole(t *testing.T) {
	t.Parallel()
	Stored(t, listings, "store", writeStore, func(t *testing.T, dir string) {
		for _, options := range []engine.Options{{Retain: forever, ReadOnly: true}, {Retain: forever}, {Retain: forever}} {
			db := open(t, dir, options)
			checkWhole(t, db)
			if checkHistory(t, db); !options.ReadOnly {
				checkWritable(t, db)
			}
			check.OK(t, db.Close())
		}
	})
}

func TestABackupRestoresWhole(t *testing.T) {
	t.Parallel()
	check.Equal(t, backup.FormatVersion, disk.FormatVersion)
	write := func(t *testing.T, fixture string) {
		dir := t.TempDir()
		writeStore(t, dir)
		// Read-only, so that the backup also has rows that are in no leaf.
		_, err := open(t, dir, engine.Options{ReadOnly: true}).Backup(t.Context(), fixture)
		check.OK(t, err)
	}
	Stored(t, listings, "backup", write, func(t *testing.T, backup string) {
		dir := t.TempDir()
		check.OK(t, engine.Restore(t.Context(), backup, dir))
		db := open(t, dir, engine.Options{})
		checkWhole(t, db)
		checkWritable(t, db)
	})
}

func nodeOptions(dir string, node int, listen, join string) server.Options {
	return server.Options{Dir: filepath.Join(dir, fmt.Sprint("node", node)), Listen: listen, Join: join, Retain: forever}
}

// writeCluster copies two nodes while they run. The first has the layout in its etcd, and each has a copy of all rows and logs.
func writeCluster(t *testing.T, fixture string) {
	dir := t.TempDir()
	var nodes []*server.Node
	var flushes []func()
	for node, join := 1, ""; node <= 2; node++ {
		options := nodeOptions(dir, node, "127.0.0.1:0", join)
		override, flush := shrink(t)
		options.Replicas, flushes = 2, append(flushes, flush)
		n, err := server.Start(config.WithOverride(t.Context(), override), options)
		check.OK(t, err)
		t.Cleanup(func() { _ = n.Close() })
		nodes, join = append(nodes, n), n.Addr()
	}
	db := nodes[1].DB()
	writeAltered(t, db)
	writeEverything(t, db, func() {
		for _, flush := range flushes {
			flush()
		}
	})
	changeAltered(t, db)
	check.OK(t, os.CopyFS(fixture, os.DirFS(dir)))
}

func TestTheNodesOfAClusterStartWhole(t *testing.T) {
	t.Parallel()
	Stored(t, listings, "cluster", writeCluster, func(t *testing.T, dir string) {
		// Each waits for the other, so the first one's address must be known beforehand.
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check.OK(t, err)
		first := l.Addr().String()
		check.OK(t, l.Close())
		var nodes [2]*server.Node
		var starts errgroup.Group
		for i, options := range []server.Options{nodeOptions(dir, 1, first, ""), nodeOptions(dir, 2, "127.0.0.1:0", first)} {
			starts.Go(func() (err error) {
				nodes[i], err = server.Start(t.Context(), options)
				return err
			})
		}
		check.OK(t, starts.Wait())
		defer func() { check.OK(t, errors.Join(nodes[1].Close(), nodes[0].Close())) }()
		for _, n := range nodes {
			checkWhole(t, n.DB())
			checkHistory(t, n.DB())
		}
		report, err := nodes[0].DB().Nodes(t.Context())
		check.OK(t, err)
		check.Equal(t, []int{len(report.Nodes), report.Replicas}, []int{2, 2})
		checkWritable(t, nodes[0].DB())
	})
}
