package etcd

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/storage"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// Over its quota, etcd takes no write until an operator clears an alarm, and an embedded one has no port for that.
func TestAnEmbeddedEtcdHasNoQuota(t *testing.T) {
	c := newTestCluster(t, 1)
	m := c.at(1).instance.Load()
	// The quota is checked first, so this counts against it before it is refused for naming a key twice.
	const valueBytes = 1 << 20
	put, rows := clientv3.OpPut("ballast", strings.Repeat("x", valueBytes)), int(storage.MaxQuotaBytes/valueBytes)
	_, err := m.store.kv.Txn(c.ctx).Then(nest(nest(slices.Repeat([]clientv3.Op{put}, rows)))...).Commit()
	check.Is(t, err, nil, "duplicate key")
	check.Equal(t, len(m.server.Alarms()), 0)
}

// A member that freezes or is cut off while it is sent a snapshot leaves that open at the sender.
func TestWritesGoOnBesideAnOpenSnapshot(t *testing.T) {
	c := newTestCluster(t, 1)
	backend := c.at(1).instance.Load().server.Backend()
	snapshot := backend.Snapshot()
	defer func() { check.OK(t, snapshot.Close()) }()
	c.edit(1, func(*layout.Head) {}, layout.Record{Key: "ballast", Value: make([]byte, 1<<20)})
	ctx, cancel := context.WithTimeout(c.ctx, 30*time.Second)
	defer cancel()
	_, err := guard(ctx, c.at(1).instance.Load(), func(context.Context) (struct{}, error) {
		backend.ForceCommit()
		return struct{}{}, nil
	})
	check.OK(t, err)
	c.edit(1, func(*layout.Head) {})
}

// etcd's own compaction waits five minutes, and passes over a member that does not lead just then. Its file never shrinks.
func TestARoundDropsOldRevisions(t *testing.T) {
	c := newTestCluster(t, 1)
	c.outrunLog()
	m := c.runRound().instance.Load()
	_, err := m.store.kv.Get(c.ctx, "filler", clientv3.WithRev(m.server.KV().Rev()-2*keptRevisions))
	check.Is(t, err, rpctypes.ErrCompacted)
	c.edit(1, func(*layout.Head) {})
}
