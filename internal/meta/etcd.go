// Package meta keeps a cluster's layout in an etcd that runs inside the first
// node. It opens no socket: other nodes reach it through that node. It is
// written only when a table, a partition or a member changes, never by a transaction.
package meta

import (
	"context"
	"errors"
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
	startTimeout = time.Minute
)

func init() {
	// etcd would allocate 144 MB of files ahead for a few records, and has no options for that.
	wal.SegmentSizeBytes, backend.InitialMmapSize = 512<<10, 256<<10
}

// etcd is layout.Records.
type etcd struct {
	server *embed.Etcd
	client *clientv3.Client
}

func startEtcd(dir string) (_ *etcd, err error) {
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
		return nil, fmt.Errorf("starting etcd in %s: %w", dir, err)
	}
	select {
	case <-server.Server.ReadyNotify():
		return &etcd{server, v3client.New(server.Server)}, nil
	case <-time.After(startTimeout):
		// Close would wait for it to become ready.
		server.Server.HardStop()
		return nil, fmt.Errorf("etcd in %s was not ready after %v", dir, startTimeout)
	}
}

func (e *etcd) close() {
	// The client's error is that of its own cancelled context.
	_ = e.client.Close()
	e.server.Close()
}

// head returns the stored head, and etcd's own revision of it.
func (e *etcd) head(ctx context.Context) (layout.Head, int64, error) {
	reply, err := e.client.Get(ctx, prefix+layout.HeadKey)
	if err != nil {
		return layout.Head{}, 0, err
	}
	if len(reply.Kvs) == 0 {
		return layout.Head{}, 0, fault.Corrupt(e.server.Config().Dir, 0, errors.New("the cluster's layout is missing"))
	}
	head, err := layout.HeadOf([]layout.Record{{Key: layout.HeadKey, Value: reply.Kvs[0].Value}})
	return head, reply.Kvs[0].ModRevision, err
}

func (e *etcd) Load(ctx context.Context, known layout.Revision) ([]layout.Record, error) {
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

func (e *etcd) Swap(ctx context.Context, from layout.Revision, changes []layout.Record) error {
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

// overwrite replaces whatever is stored. It is not atomic, and comes before anyone reads.
func (e *etcd) overwrite(ctx context.Context, lists ...[]layout.Record) error {
	_, err := e.client.Delete(ctx, prefix, clientv3.WithPrefix())
	for _, records := range lists {
		if err == nil {
			_, err = e.client.Txn(ctx).Then(operations(records)...).Commit()
		}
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
