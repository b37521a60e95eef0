package etcd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/storage/mvcc"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

const (
	// defaultMaxAbsence is how long a voter may be down or failed before it is replaced.
	defaultMaxAbsence = time.Minute
	// stepTime bounds one change of the members, and offerTime the start of a learner.
	stepTime  = 2 * time.Second
	offerTime = 15 * time.Second
)

// ErrNotLeader says that another node leads etcd, and so manages its voters.
var ErrNotLeader = errors.New("the node does not lead etcd")

// Nodes is how a VoterManager reaches the Members of other nodes.
type Nodes interface {
	// Statuses returns the status of each node that answers soon.
	Statuses(ctx context.Context, ids []layout.NodeID) map[layout.NodeID]MemberStatus
	Offer(ctx context.Context, to layout.NodeID, offer Offer) error
}

// VoterManager adds and removes etcd's voters, while its own node's member leads etcd.
type VoterManager struct {
	member     *Member
	nodes      Nodes
	maxAbsence time.Duration

	// roundLock is full during a round, and guards the rest.
	roundLock chan struct{}
	// absent has the time since which a voter has been down or failed, as seen in one term of etcd.
	absent map[types.ID]time.Time
	term   uint64
}

// NewVoterManager returns the manager for a node's member.
func NewVoterManager(member *Member, nodes Nodes) *VoterManager {
	return &VoterManager{member: member, nodes: nodes, maxAbsence: defaultMaxAbsence, roundLock: make(chan struct{}, 1)}
}

// RunRound compacts etcd, and adds or removes members so that there are three working voters, if it can. It is called about every second.
func (v *VoterManager) RunRound(ctx context.Context) error {
	in := v.member.instance.Load()
	if in == nil || !in.leads() {
		return ErrNotLeader
	}
	select {
	case v.roundLock <- struct{}{}:
		defer func() { <-v.roundLock }()
	case <-ctx.Done():
		return ctx.Err()
	}
	reading, cancel := context.WithTimeout(ctx, stepTime)
	defer cancel()
	head, err := in.head(reading)
	if err != nil {
		return err
	}
	if err := in.compact(ctx); err != nil {
		return fmt.Errorf("compacting etcd: %w", err)
	}
	if term := in.server.Term(); term != v.term {
		v.term, v.absent = term, map[types.ID]time.Time{}
	}
	r := &round{VoterManager: v, instance: in, listed: head.Nodes}
	return r.run(ctx)
}

// keptRevisions is how many of etcd's revisions a compaction keeps.
const keptRevisions = 100

// compact drops old revisions on every member, once there are twice as many as are kept. etcd's own periodic
// compaction can skip any number of runs while leaders change, and its file never shrinks.
func (in *instance) compact(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTime)
	defer cancel()
	_, err := guard(ctx, in, func(ctx context.Context) (*etcdserverpb.CompactionResponse, error) {
		revisions := in.server.KV()
		if revisions.Rev()-revisions.FirstRev() < 2*keptRevisions {
			return nil, nil
		}
		return in.server.Compact(ctx, &etcdserverpb.CompactionRequest{Revision: revisions.Rev() - keptRevisions})
	})
	if errors.Is(err, mvcc.ErrCompacted) {
		return nil
	}
	return err
}
