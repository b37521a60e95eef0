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

// The roles of another node. Each call has a long-lived stream to itself while it runs, and carries a whole group.

func (p *peer) Sequencer() (sequencer.Service, error) { return remoteHub{p}, nil }
func (p *peer) Checker() conflict.Checker             { return remoteChecker{&p.pool} }
func (p *peer) Owned() ownership.Owner                { return remoteOwner{&p.pool} }
func (p *peer) LogReplica() logger.Replica            { return remoteHolder{&p.pool} }

type remoteHub struct{ leader *peer }

func (h remoteHub) Register(ctx context.Context, a sequencer.Registration) (sequencer.Session, error) {
	return registerCall.Do(ctx, &h.leader.pool, a)
}

func (h remoteHub) Grant(ctx context.Context, s sequencer.Session, count int) (sequencer.Grant, error) {
	return grantCall.Do(ctx, &h.leader.pool, hubRequest[int]{s, count})
}

func (h remoteHub) Finish(ctx context.Context, s sequencer.Session, done sequencer.Done) (layout.View, error) {
	return finishCall.Do(ctx, &h.leader.pool, hubRequest[sequencer.Done]{s, done})
}

func (h remoteHub) Reserve(ctx context.Context, s sequencer.Session, r sequencer.Reservation) (mvcc.Timestamp, error) {
	return reserveCall.Do(ctx, &h.leader.pool, hubRequest[sequencer.Reservation]{s, r})
}

func (h remoteHub) Watch(ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) (layout.View, error) {
	return watchCall.Do(ctx, &h.leader.pool, hubRequest[mvcc.Timestamp]{s, snapshot})
}

func (h remoteHub) Publish(ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) error {
	return onlyError(publishCall.Do(ctx, &h.leader.pool, hubRequest[mvcc.Timestamp]{s, snapshot}))
}

func (h remoteHub) Heartbeat(ctx context.Context, s sequencer.Session, report sequencer.Report) (sequencer.Status, error) {
	c := h.leader.cluster
	reply, err := exchangeCall.Do(ctx, &h.leader.pool, hubRequest[stampedReport]{s, stampedReport{report, c.lineage.Stamp()}})
	if !c.witness(h.leader.id, reply.Stamp) {
		return sequencer.Status{}, errSuperseded
	}
	return reply.Status, err
}

func (h remoteHub) Leave(ctx context.Context, s sequencer.Session) error {
	return onlyError(leaveCall.Do(ctx, &h.leader.pool, hubRequest[wire.None]{Session: s}))
}

type remoteChecker struct{ pool *wire.Pool }

func (c remoteChecker) Claim(ctx context.Context, revision layout.Revision, claim conflict.Claim) (*conflict.Conflict, error) {
	return claimCall.Do(ctx, c.pool, routed[conflict.Claim]{revision, claim})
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

type remoteHolder struct{ pool *wire.Pool }

func (h remoteHolder) Append(ctx context.Context, r logger.Record) error {
	return onlyError(appendCall.Do(ctx, h.pool, r))
}

func (h remoteHolder) Seal(ctx context.Context, log mvcc.LogID) (wal.Tail, error) {
	return sealCall.Do(ctx, h.pool, log)
}

func (h remoteHolder) Read(ctx context.Context, at wal.Position, wanted wal.Wanted) (wal.Page, error) {
	page, err := readLogCall.Do(ctx, h.pool, readLogRequest{at, wanted})
	return page, errors.Join(err, page.Writes.Check())
}

func (h remoteHolder) Find(ctx context.Context, ticket mvcc.Ticket) (wal.Search, error) {
	return findCall.Do(ctx, h.pool, ticket)
}
