package etcd

import (
	"context"
	"errors"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/storage/mvcc"
)

// keptRevisions is how many of etcd's revisions a compaction leaves.
const keptRevisions = 100

// compact drops old revisions on every member, once there are twice as many as are kept. etcd's own compaction
// would skip any number of turns while the lead changes hands, and its file keeps the largest size that it has had.
func (m *member) compact(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTime)
	defer cancel()
	_, err := guard(ctx, m, func(ctx context.Context) (*etcdserverpb.CompactionResponse, error) {
		revisions := m.server.KV()
		if revisions.Rev()-revisions.FirstRev() < 2*keptRevisions {
			return nil, nil
		}
		return m.server.Compact(ctx, &etcdserverpb.CompactionRequest{Revision: revisions.Rev() - keptRevisions})
	})
	if errors.Is(err, mvcc.ErrCompacted) {
		return nil
	}
	return err
}
