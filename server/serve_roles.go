package server

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// handleSequencer answers the calls to the leader.
func handleSequencer(mux wire.Mux[*session]) {
	handlePeer(mux, registerCall, func(s *session, ctx context.Context, a sequencer.Registration) (sequencer.Session, error) {
		h, err := s.node.Local().Sequencer()
		if err != nil {
			return sequencer.Session{}, err
		}
		return h.Register(ctx, a)
	})
	handleSequencerCall(mux, grantCall, sequencer.Service.Grant)
	handleSequencerCall(mux, finishCall, sequencer.Service.Finish)
	handleSequencerCall(mux, reserveCall, sequencer.Service.Reserve)
	handleSequencerCall(mux, watchCall, sequencer.Service.Watch)
	handlePeer(mux, heartbeatCall, func(s *session, ctx context.Context, r sequencerRequest[stampedReport]) (stampedStatus, error) {
		h, err := s.node.Local().Sequencer()
		if err != nil {
			return stampedStatus{}, err
		}
		s.cluster.trust.observePeer(s.peer.From, r.Body.Stamp)
		status, err := h.Heartbeat(ctx, r.Session, r.Body.Report)
		return stampedStatus{status, s.cluster.trust.lineage.Stamp()}, err
	})
	handleSequencerCall(mux, publishCall, func(h sequencer.Service, ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) (wire.None, error) {
		return wire.None{}, h.Publish(ctx, s, snapshot)
	})
	handleSequencerCall(mux, leaveCall, func(h sequencer.Service, ctx context.Context, s sequencer.Session, _ wire.None) (wire.None, error) {
		return wire.None{}, h.Leave(ctx, s)
	})
}

func handleSequencerCall[Body, Result any](mux wire.Mux[*session], m wire.Method[sequencerRequest[Body], Result], role func(sequencer.Service, context.Context, sequencer.Session, Body) (Result, error)) {
	handlePeer(mux, m, func(s *session, ctx context.Context, r sequencerRequest[Body]) (result Result, _ error) {
		h, err := s.node.Local().Sequencer()
		if err != nil {
			return result, err
		}
		return role(h, ctx, r.Session, r.Body)
	})
}

// handleChecker answers the calls to the conflict manager.
func handleChecker(mux wire.Mux[*session]) {
	handlePeer(mux, claimCall, func(s *session, ctx context.Context, r routed[conflict.Claim]) (*conflict.Conflict, error) {
		return s.node.Local().Checker().Claim(ctx, r.Revision, r.Body)
	})
	handlePeer(mux, pickCall, func(s *session, ctx context.Context, r routed[conflict.Pick]) (conflict.Picked, error) {
		return s.node.Local().Checker().Pick(ctx, r.Revision, r.Body)
	})
	handlePeer(mux, fenceCall, func(s *session, ctx context.Context, r routed[conflict.Fence]) (conflict.Fenced, error) {
		return s.node.Local().Checker().Fence(ctx, r.Revision, r.Body)
	})
	handlePeer(mux, lockCall, func(s *session, ctx context.Context, r routed[conflict.Ask]) (conflict.Locks, error) {
		return s.node.Local().Checker().Lock(ctx, r.Revision, r.Body)
	})
	handlePeer(mux, cedeCall, func(s *session, ctx context.Context, ceded []conflict.OwnershipRecord) (wire.None, error) {
		return wire.None{}, s.node.Local().Checker().Cede(ctx, ceded)
	})
	handlePeer(mux, transferCall, func(s *session, ctx context.Context, t ownership.Transfer) (ownership.Handover, error) {
		return s.node.Local().Owned().Transfer(ctx, t)
	})
	handlePeer(mux, releaseCall, func(s *session, ctx context.Context, id conflict.ID) (wire.None, error) {
		return wire.None{}, s.node.Local().Checker().Release(ctx, id)
	})
	handlePeer(mux, commitCall, func(s *session, ctx context.Context, r routed[[]conflict.Claim]) ([]*conflict.Conflict, error) {
		return s.node.Local().Checker().Commit(ctx, r.Revision, r.Body)
	})
	handlePeer(mux, retractCall, func(s *session, ctx context.Context, commit mvcc.Timestamp) (wire.None, error) {
		return wire.None{}, s.node.Local().Checker().Retract(ctx, commit)
	})
}

// handleLogReplica answers the calls to the logger.
func handleLogReplica(mux wire.Mux[*session]) {
	handlePeer(mux, appendCall, func(s *session, ctx context.Context, r logger.Record) (wire.None, error) {
		if err := r.Check(); err != nil {
			return wire.None{}, err
		}
		return wire.None{}, s.node.Local().LogReplica().Append(ctx, r)
	})
	handlePeer(mux, sealCall, func(s *session, ctx context.Context, log mvcc.LogID) (wal.Tail, error) {
		return s.node.Local().LogReplica().Seal(ctx, log)
	})
	handlePeer(mux, readLogCall, func(s *session, ctx context.Context, r readLogRequest) (wal.Page, error) {
		return s.node.Local().LogReplica().Read(ctx, r.At, r.Wanted)
	})
	handlePeer(mux, findCall, func(s *session, ctx context.Context, ticket mvcc.Ticket) (wal.Search, error) {
		return s.node.Local().LogReplica().Find(ctx, ticket)
	})
}
