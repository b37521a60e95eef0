package server

import (
	"context"
	"errors"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// These are the roles of another node. Each call has a connection to itself while it runs, and carries a whole group of commits.

func (p *peer) Sequencer() (sequencer.Service, error) { return remoteSequencer{p}, nil }
func (p *peer) Checker() conflict.Checker             { return remoteChecker{&p.pool} }
func (p *peer) Owned() ownership.Owner                { return remoteOwner{&p.pool} }
func (p *peer) LogReplica() logger.Replica            { return remoteLogReplica{&p.pool} }

type remoteSequencer struct{ leader *peer }

func (h remoteSequencer) Register(ctx context.Context, a sequencer.Registration) (sequencer.Session, error) {
	return registerCall.Do(ctx, &h.leader.pool, a)
}

func (h remoteSequencer) Grant(ctx context.Context, s sequencer.Session, count int) (sequencer.Grant, error) {
	return grantCall.Do(ctx, &h.leader.pool, sequencerRequest[int]{s, count})
}

func (h remoteSequencer) Finish(ctx context.Context, s sequencer.Session, done sequencer.Done) (layout.View, error) {
	return finishCall.Do(ctx, &h.leader.pool, sequencerRequest[sequencer.Done]{s, done})
}

func (h remoteSequencer) Reserve(ctx context.Context, s sequencer.Session, r sequencer.Reservation) (mvcc.Timestamp, error) {
	return reserveCall.Do(ctx, &h.leader.pool, sequencerRequest[sequencer.Reservation]{s, r})
}

func (h remoteSequencer) Watch(ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) (layout.View, error) {
	return watchCall.Do(ctx, &h.leader.pool, sequencerRequest[mvcc.Timestamp]{s, snapshot})
}

func (h remoteSequencer) Publish(ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) error {
	return onlyError(publishCall.Do(ctx, &h.leader.pool, sequencerRequest[mvcc.Timestamp]{s, snapshot}))
}

func (h remoteSequencer) Heartbeat(ctx context.Context, s sequencer.Session, report sequencer.Report) (sequencer.Status, error) {
	reply, err := heartbeatCall.Do(ctx, &h.leader.pool, sequencerRequest[stampedReport]{s, stampedReport{report, h.leader.trust.lineage.Stamp()}})
	if !h.leader.trust.observePeer(h.leader.id, reply.Stamp) {
		return sequencer.Status{}, errSuperseded
	}
	return reply.Status, err
}

func (h remoteSequencer) Leave(ctx context.Context, s sequencer.Session) error {
	return onlyError(leaveCall.Do(ctx, &h.leader.pool, sequencerRequest[wire.None]{Session: s}))
}

type remoteChecker struct{ pool *wire.Pool }

func (c remoteChecker) Claim(ctx context.Context, revision layout.Revision, claim conflict.Claim) (*conflict.Conflict, error) {
	return claimCall.Do(ctx, c.pool, routed[conflict.Claim]{revision, claim})
}

func (c remoteChecker) Pick(ctx context.Context, revision layout.Revision, pick conflict.Pick) (conflict.Picked, error) {
	return pickCall.Do(ctx, c.pool, routed[conflict.Pick]{revision, pick})
}

func (c remoteChecker) Fence(ctx context.Context, revision layout.Revision, fence conflict.Fence) (conflict.Fenced, error) {
	return fenceCall.Do(ctx, c.pool, routed[conflict.Fence]{revision, fence})
}

func (c remoteChecker) Lock(ctx context.Context, revision layout.Revision, ask conflict.Ask) (conflict.Locks, error) {
	return lockCall.Do(ctx, c.pool, routed[conflict.Ask]{revision, ask})
}

func (c remoteChecker) Cede(ctx context.Context, ceded []conflict.OwnershipRecord) error {
	return onlyError(cedeCall.Do(ctx, c.pool, ceded))
}

func (c remoteChecker) Release(ctx context.Context, id conflict.ID) error {
	return onlyError(releaseCall.Do(ctx, c.pool, id))
}

func (c remoteChecker) Commit(ctx context.Context, revision layout.Revision, claims []conflict.Claim) ([]*conflict.Conflict, error) {
	return commitCall.Do(ctx, c.pool, routed[[]conflict.Claim]{revision, claims})
}

func (c remoteChecker) Retract(ctx context.Context, commit mvcc.Timestamp) error {
	return onlyError(retractCall.Do(ctx, c.pool, commit))
}

type remoteOwner struct{ pool *wire.Pool }

func (o remoteOwner) Transfer(ctx context.Context, t ownership.Transfer) (ownership.Handover, error) {
	return transferCall.Do(ctx, o.pool, t)
}

type remoteLogReplica struct{ pool *wire.Pool }

func (h remoteLogReplica) Append(ctx context.Context, r logger.Record) error {
	return onlyError(appendCall.Do(ctx, h.pool, r))
}

func (h remoteLogReplica) Seal(ctx context.Context, log mvcc.LogID) (wal.Tail, error) {
	return sealCall.Do(ctx, h.pool, log)
}

func (h remoteLogReplica) Read(ctx context.Context, at wal.Position, wanted wal.Wanted) (wal.Page, error) {
	page, err := readLogCall.Do(ctx, h.pool, readLogRequest{at, wanted})
	return page, errors.Join(err, page.Writes.Check())
}

func (h remoteLogReplica) Find(ctx context.Context, ticket mvcc.Ticket) (wal.Search, error) {
	return findCall.Do(ctx, h.pool, ticket)
}
