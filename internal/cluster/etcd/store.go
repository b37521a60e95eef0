package etcd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
)

const (
	// requestTime ends the wait for a request that may have been lost with etcd's leader.
	requestTime = time.Second
	// receipts is the number of swaps whose tokens are kept.
	receipts = 128
	// fanout is the width of nested transactions. It fits a million changes into etcd's default limit of 128 operations along each path.
	fanout = 32
)

var errReceiptGone = errors.New("the layout has changed too often to tell whether this change was made")

// store is a Voter on one etcd server. The keys below its prefix are "layout/KEY" for each record, "lease", and
// "receipt/N" for the token of a recent swap.
type store struct {
	kv     clientv3.KV
	prefix string
	// newLeader, if it is set, returns a channel that is closed at the next change of etcd's leader.
	newLeader func() <-chan struct{}
}

func newStore(kv clientv3.KV, cluster string) *store {
	return &store{kv: kv, prefix: "kivi/" + cluster + "/"}
}

func (s *store) recordKey(name string) string { return s.prefix + "layout/" + name }

func (s *store) leaseKey() string { return s.prefix + "lease" }

func (s *store) receiptKey(from layout.Revision) string {
	return s.prefix + "receipt/" + strconv.Itoa(int(from%receipts))
}

// once makes a request, and gives it up as soon as it may be lost.
func (s *store) once(ctx context.Context, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if s.newLeader != nil {
		elected := s.newLeader()
		go func() {
			select {
			case <-elected:
				cancel()
			case <-ctx.Done():
			}
		}()
	}
	err := request(ctx)
	if errors.Is(err, rpctypes.ErrRequestTooLarge) || errors.Is(err, rpctypes.ErrTooManyOps) || status.Code(err) == codes.ResourceExhausted {
		return fmt.Errorf("%w: etcd refuses the layout; raise its --max-request-bytes or --max-txn-ops: %w", errs.ErrTooLarge, err)
	}
	return err
}

// retry repeats a request that can safely be repeated, until etcd answers or ctx ends.
func (s *store) retry(ctx context.Context, request func(context.Context) error) error {
	var cause error
	for backoff := new(wait.Backoff); ; {
		err := s.once(ctx, request)
		if isAnswer(err) || errors.Is(err, errReceiptGone) {
			return err
		}
		if cause == nil || ctx.Err() == nil {
			cause = err
		}
		if backoff.Wait(ctx, cause) != nil {
			return cause
		}
	}
}

// position is the stored head, which is zero if there is none.
type position struct {
	layout.Head
	// modified is the etcd revision at which the head was last written.
	modified int64
}

func positionOf(found []*mvccpb.KeyValue) (position, error) {
	if len(found) == 0 {
		return position{}, nil
	}
	head, err := layout.HeadOf([]layout.Record{{Key: layout.HeadKey, Value: found[0].Value}})
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		err = fmt.Errorf("%w: the layout in etcd: %w", errs.ErrCorrupt, err)
	}
	return position{head, found[0].ModRevision}, err
}

func (s *store) head(ctx context.Context) (position, error) {
	reply, err := s.kv.Get(ctx, s.recordKey(layout.HeadKey))
	if err != nil {
		return position{}, err
	}
	return positionOf(reply.Kvs)
}

func (s *store) Load(ctx context.Context, known layout.Revision) (records []layout.Record, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		head, err := s.head(ctx)
		if err == nil && head.Revision < known {
			err = fmt.Errorf("%w: etcd has revision %d of the layout, and this node has seen %d", errs.ErrCorrupt, head.Revision, known)
		}
		if err != nil || head.Revision == known {
			return err
		}
		reply, err := s.kv.Get(ctx, s.recordKey(""), clientv3.WithPrefix())
		if err != nil {
			return err
		}
		for _, kv := range reply.Kvs {
			records = append(records, layout.Record{Key: strings.TrimPrefix(string(kv.Key), s.recordKey("")), Value: kv.Value})
		}
		return nil
	})
	return records, err
}

func (s *store) Swap(ctx context.Context, change Change) error {
	headKey, receiptKey := s.recordKey(layout.HeadKey), s.receiptKey(change.From)
	writes := []clientv3.Op{clientv3.OpPut(receiptKey, string(change.Token))}
	for _, r := range change.Records {
		writes = append(writes, write(s.recordKey(r.Key), r.Value))
	}
	for len(writes) > fanout {
		writes = nest(writes)
	}
	return s.retry(ctx, func(ctx context.Context) error {
		for {
			found, err := s.kv.Txn(ctx).Then(clientv3.OpGet(headKey), clientv3.OpGet(receiptKey)).Commit()
			if err != nil {
				return err
			}
			head, err := positionOf(found.Responses[0].GetResponseRange().GetKvs())
			switch {
			case err != nil:
				return err
			case bytes.Equal(valueOf(found.Responses[1].GetResponseRange().GetKvs()), change.Token):
				return nil
			case head.Revision > change.From+receipts:
				return errReceiptGone
			case head.Revision != change.From:
				return layout.ErrStale
			}
			reply, err := s.kv.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(headKey), "=", head.modified)).Then(writes...).Commit()
			if err != nil || reply.Succeeded {
				return err
			}
			// The write that won may be another attempt at this same change, which its receipt will show.
		}
	})
}

func valueOf(found []*mvccpb.KeyValue) []byte {
	if len(found) == 0 {
		return nil
	}
	return found[0].Value
}

func write(key string, value []byte) clientv3.Op {
	if len(value) == 0 {
		return clientv3.OpDelete(key)
	}
	return clientv3.OpPut(key, string(value))
}

func nest(ops []clientv3.Op) (groups []clientv3.Op) {
	for group := range slices.Chunk(ops, fanout) {
		groups = append(groups, clientv3.OpTxn(nil, group, nil))
	}
	return groups
}

func (s *store) Lease(ctx context.Context) (lease []byte, err error) {
	err = s.retry(ctx, func(ctx context.Context) error {
		reply, err := s.kv.Get(ctx, s.leaseKey())
		if err == nil {
			lease = valueOf(reply.Kvs)
		}
		return err
	})
	return lease, err
}

func (s *store) SwapLease(ctx context.Context, old, next []byte) error {
	same := clientv3.Compare(clientv3.Value(s.leaseKey()), "=", string(old))
	if len(old) == 0 {
		same = clientv3.Compare(clientv3.Version(s.leaseKey()), "=", 0)
	}
	return s.once(ctx, func(ctx context.Context) error {
		reply, err := s.kv.Txn(ctx).If(same).Then(write(s.leaseKey(), next)).Commit()
		if err == nil && !reply.Succeeded {
			return layout.ErrStale
		}
		return err
	})
}
