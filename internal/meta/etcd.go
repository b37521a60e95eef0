// Package meta keeps a cluster's layout in an etcd that runs inside the first
// node. It opens no socket: other nodes reach it through that node. It is
// written only when a table, a partition or a member changes, never by a transaction.
package meta

import (
	"context"
	"fmt"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/etcd/server/v3/storage/backend"
	"go.etcd.io/etcd/server/v3/storage/wal"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/layout"
)

const (
	prefix       = "kivi/layout/"
	leaseKey     = "kivi/lease"
	startTimeout = time.Minute
)

func init() {
	// etcd would allocate 144 MB of files ahead for a few records, and has no options for that.
	wal.SegmentSizeBytes, backend.InitialMmapSize = 512<<10, 256<<10
}

// Etcd is a layout.Shared, once it is started.
type Etcd struct {
	server *embed.Etcd
	client *clientv3.Client
}

// Start starts etcd in dir, unless it runs.
func (e *Etcd) Start(dir string) (err error) {
	if e.server != nil {
		return nil
	}
	defer fault.Recover(&err)
	config := embed.NewConfig()
	config.Dir = dir
	config.ListenPeerUrls, config.ListenClientUrls = nil, nil
	config.ZapLoggerBuilder = embed.NewZapLoggerBuilder(zap.NewNop().WithOptions(zap.WithFatalHook(zapcore.WriteThenPanic)))
	// A lone voter has nobody to wait for.
	config.TickMs, config.ElectionMs = 20, 100
	config.AutoCompactionMode, config.AutoCompactionRetention = embed.CompactorModeRevision, "100"
	config.MaxRequestBytes, config.MaxTxnOps = 32<<20, 1<<16
	server, err := embed.StartEtcd(config)
	if err != nil {
		return fmt.Errorf("starting etcd in %s: %w", dir, err)
	}
	select {
	case <-server.Server.ReadyNotify():
		e.server, e.client = server, v3client.New(server.Server)
		return nil
	case <-time.After(startTimeout):
		// Close would wait for it to become ready.
		server.Server.HardStop()
		return fmt.Errorf("etcd in %s was not ready after %v", dir, startTimeout)
	}
}

// Close stops etcd.
func (e *Etcd) Close() {
	if e.server == nil {
		return
	}
	// The client's error is that of its own cancelled context.
	_ = e.client.Close()
	e.server.Close()
}

// head returns the stored head, and etcd's own revision of it.
func (e *Etcd) head(ctx context.Context) (layout.Head, int64, error) {
	reply, err := e.client.Get(ctx, prefix+layout.HeadKey)
	if err != nil {
		return layout.Head{}, 0, err
	}
	if len(reply.Kvs) == 0 {
		return layout.Head{}, 0, nil
	}
	head, err := layout.HeadOf([]layout.Record{{Key: layout.HeadKey, Value: reply.Kvs[0].Value}})
	return head, reply.Kvs[0].ModRevision, err
}

func (e *Etcd) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
	if head, _, err := e.head(ctx); err != nil || head.Revision <= known {
		return nil, err
	}
	reply, err := e.client.Get(ctx, prefix, clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	records := make([]layout.Record, len(reply.Kvs))
	for i, kv := range reply.Kvs {
		records[i] = layout.Record{Key: strings.TrimPrefix(string(kv.Key), prefix), Value: kv.Value}
	}
	return records, nil
}

func (e *Etcd) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
	head, modified, err := e.head(ctx)
	if err != nil {
		return err
	}
	if head.Revision != from {
		return layout.ErrStale
	}
	unchanged := clientv3.Compare(clientv3.ModRevision(prefix+layout.HeadKey), "=", modified)
	reply, err := e.client.Txn(ctx).If(unchanged).Then(operations(changes)...).Commit()
	if err == nil && !reply.Succeeded {
		return layout.ErrStale
	}
	return err
}

// Lease implements layout.Shared.
func (e *Etcd) Lease(ctx context.Context) ([]byte, error) {
	reply, err := e.client.Get(ctx, leaseKey)
	if err != nil || len(reply.Kvs) == 0 {
		return nil, err
	}
	return reply.Kvs[0].Value, nil
}

// SwapLease implements layout.Shared.
func (e *Etcd) SwapLease(ctx context.Context, old, next []byte) error {
	same, write := clientv3.Compare(clientv3.Value(leaseKey), "=", string(old)), clientv3.OpPut(leaseKey, string(next))
	if len(old) == 0 {
		same = clientv3.Compare(clientv3.Version(leaseKey), "=", 0)
	}
	if len(next) == 0 {
		write = clientv3.OpDelete(leaseKey)
	}
	reply, err := e.client.Txn(ctx).If(same).Then(write).Commit()
	if err == nil && !reply.Succeeded {
		return layout.ErrStale
	}
	return err
}

func operations(changes []layout.Record) []clientv3.Op {
	ops := make([]clientv3.Op, len(changes))
	for i, change := range changes {
		if ops[i] = clientv3.OpPut(prefix+change.Key, string(change.Value)); len(change.Value) == 0 {
			ops[i] = clientv3.OpDelete(prefix + change.Key)
		}
	}
	return ops
}
