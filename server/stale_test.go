package server

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// These tests have the embedded etcd, whose files are as stale as the rest. Package behaviour has the other cases.

// keepCopy stops a node and copies its directory. The result stops it again, and puts the copy back.
func (c *testCluster) keepCopy(i int) (restore func()) {
	c.stop(i)
	check.OK(c, os.CopyFS(c.dir(i)+".copy", os.DirFS(c.dir(i))))
	return func() {
		c.stop(i)
		check.OK(c, errors.Join(os.RemoveAll(c.dir(i)), os.Rename(c.dir(i)+".copy", c.dir(i))))
	}
}

func (c *testCluster) insert(i, from, to int) {
	check.OK(c, c.nodes[i].DB().Run(c.ctx, kivi.TxnOptions{Strict: true}, func(tx *kivi.Txn) (err error) {
		for k := from; k < to && err == nil; k++ {
			err = tx.Put("t1", k)
		}
		return err
	}))
	check.OK(c, c.nodes[i].DB().Compact(c.ctx))
}

// awaitRows wants so many rows in each copy, once all nodes are up and vote with members of their own.
func (c *testCluster) awaitRows(rows int64) {
	c.Helper()
	for i, n := range c.nodes {
		c.eventually(func() error {
			report, err := n.DB().Nodes(c.ctx)
			if err == nil && (report.Short > 0 || slices.ContainsFunc(report.Nodes, func(n kivi.Node) bool { return n.State != "up" })) {
				return fmt.Errorf("the cluster is not whole: %+v", report)
			}
			if voters := n.cluster.metadata.member.List().Voters; len(voters) < len(c.nodes) {
				return fmt.Errorf("the etcd of node %d has the voters %v", i, voters)
			}
			return err
		})
		partitions, err := n.DB().Partitions(c.ctx, "t1")
		check.OK(c, err)
		check.OK(c, n.DB().Move(c.ctx, partitions[0].ID, partitions[0].Replicas[1]))
		check.OK(c, n.DB().View(c.ctx, func(tx *kivi.Txn) error {
			result, err := tx.Query("SELECT count(*) FROM t1")
			if err == nil && result.Next() {
				check.Equal(c, result.Row().Int64(0), rows)
			}
			return err
		}))
	}
}

func TestAStaleVoterGetsNewCopiesAndANewEtcdMember(t *testing.T) {
	for stale := 1; stale <= 2; stale++ {
		t.Run(fmt.Sprint("node ", stale), func(t *testing.T) {
			t.Parallel()
			c := newTestCluster(t, Options{Replicas: 2, HTTP: "127.0.0.1:0"})
			for i := range 3 {
				c.start(i+1, i)
			}
			check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
			c.insert(1, 0, 100)
			member := c.nodes[stale].cluster.metadata.member.Status().Member
			restore := c.keepCopy(stale)
			c.start(stale, 3)
			c.insert(stale, 100, 200)
			restore()
			// It starts when no other runs, and must not vote for what it remembers.
			c.stop(3-stale, 3)
			c.start(stale, 0)
			check.Equal(t, c.nodes[stale].cluster.metadata.member.Status().Member, 0)
			c.start(3, stale)
			c.start(3-stale, 3)
			c.awaitRows(200)
			check.Equal(t, c.nodes[stale].cluster.metadata.member.Status().Member != member, true)
			_, metrics := (&testNode{T: t, ctx: c.ctx, Node: c.nodes[stale]}).get("/metrics", "")
			check.Equal(t, strings.Contains(metrics, "\nkivi_directory_stale 1\n"), true)
		})
	}
}

func TestAFirstNodeFromBeforeItsClusterIsRebuilt(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{Replicas: 2})
	c.start(1, 0)
	check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
	c.insert(1, 0, 100)
	restore := c.keepCopy(1)
	for i := range 3 {
		c.start(i+1, i)
	}
	c.insert(1, 100, 200)
	c.awaitRows(200)
	restore()
	c.start(1, 2)
	c.awaitRows(200)
}

func TestAStaleOnlyVoterIsRefusedUntilTheLossIsAccepted(t *testing.T) {
	t.Parallel()
	var log transcript
	c := newTestCluster(t, Options{Replicas: 2, Logger: slog.New(slog.NewTextHandler(&log, nil))})
	c.start(1, 0)
	c.start(2, 1)
	check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
	restore := c.keepCopy(1)
	c.start(1, 2)
	c.insert(1, 0, 100)
	restore()
	c.stop(2)
	c.start(2, 0)
	_, err := Start(c.ctx, c.optionsOf(1, 2))
	check.Is(t, err, kivi.ErrCorrupt, "only copy of the cluster's metadata")

	c.stop(2)
	c.options.AcceptDataLoss = true
	c.start(2, 0)
	c.start(1, 2)
	c.insert(1, 100, 110)
	c.eventually(func() error {
		_, err := c.nodes[1].DB().Check(c.ctx)
		return err
	})
	check.Equal(t, strings.Contains(log.String(), "has given up the copies"), true)
}

func TestMetadataFromAnOlderCopyDropsNoTable(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	c.start(1, 0)
	c.start(2, 1)
	c.stop(2, 1)
	etcd := filepath.Join(c.dir(1), "etcd")
	check.OK(t, os.CopyFS(etcd+".copy", os.DirFS(etcd)))
	c.start(1, 0)
	c.start(2, 1)
	check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
	c.stop(2, 1)
	check.OK(t, errors.Join(os.Rename(etcd, etcd+".newest"), os.Rename(etcd+".copy", etcd)))
	_, err := Start(c.ctx, c.optionsOf(1, 0))
	check.Is(t, err, kivi.ErrCorrupt, "metadata is an older copy")

	check.OK(t, errors.Join(os.RemoveAll(etcd), os.Rename(etcd+".newest", etcd)))
	c.start(1, 0)
	c.start(2, 1)
	c.agree(1, 1)
}

func TestARefusedCopyFromBeforeTheClusterStillOpensEmbedded(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	c.start(1, 0)
	restore := c.keepCopy(1)
	c.start(1, 0)
	c.start(2, 1)
	restore()
	c.stop(2)
	c.start(2, 0)
	for _, c.options.AcceptDataLoss = range []bool{false, true} {
		_, err := Start(c.ctx, c.optionsOf(1, 2))
		check.Is(t, err, kivi.ErrCorrupt, "from before there was a cluster")
	}
	db, err := engine.Open(c.dir(1), engine.Options{})
	check.OK(t, err)
	check.OK(t, db.Close())
}
