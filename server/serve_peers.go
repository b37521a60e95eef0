package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/partition"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/store/lineage"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/migrate"
	"github.com/kivi-engine/kivi/operators"
)

var (
	errNotPeer    = errors.New("the call is only for nodes of this cluster")
	errSuperseded = fmt.Errorf("%w: the node has been started again, from another copy of its directory", errs.ErrFenced)
)

// handlePeers answers the calls of other nodes.
func handlePeers(mux wire.Mux[*session]) {
	wire.Handle(mux, probeCall, auth.Node, (*session).answerProbe)
	wire.Handle(mux, helloCall, auth.Node, (*session).peerHello)
	wire.Handle(mux, gossipCall, auth.Node, (*session).answerGossip)
	wire.Handle(mux, joinCall, auth.Node, func(s *session, ctx context.Context, r joinRequest) (joinReply, error) {
		return s.cluster.joiner.accept(ctx, r)
	})
	handlePeer(mux, getCall, func(s *session, ctx context.Context, r getRequest) ([]byte, error) {
		found, err := s.node.Local().Get(ctx, r.Read, r.Key)
		if found.Batch == nil {
			return found.Data, err
		}
		t := s.layouts.Current().Table(r.Read.Table)
		if t == nil {
			return nil, errs.ErrRedirect
		}
		d, err := t.DefinitionOf(r.Read.Generation)
		if err != nil {
			return nil, err
		}
		return found.Encoded(d.Format), nil
	})
	handlePeer(mux, scanCall, (*session).scanHere)
	handlePeer(mux, fragmentCall, (*session).scanHere)
	handlePeer(mux, sliceCall, func(s *session, ctx context.Context, r txn.SliceRequest) (wire.Page, error) {
		columns, stream, err := s.node.RunSlice(ctx, r)
		if err != nil {
			return wire.Page{}, err
		}
		return s.cursors.Open(columns, stream), nil
	})
	handlePeer(mux, estimateCall, func(s *session, ctx context.Context, r rangeRequest) (int64, error) {
		return s.store.Estimate(ctx, r.Read, r.Keys)
	})
	handlePeer(mux, sizesCall, func(s *session, ctx context.Context, r sizesRequest) (map[layout.PartitionID]store.Size, error) {
		return s.store.Sizes(ctx, r.Revision, r.Table)
	})
	handlePeer(mux, deliverCall, func(s *session, ctx context.Context, m migrate.Message) (stampedReceipt, error) {
		receipt, err := s.mover.Receive(ctx, m)
		return stampedReceipt{receipt, s.cluster.trust.lineage.Stamp()}, err
	})
	handlePeer(mux, pingCall, func(s *session, ctx context.Context, _ wire.None) (lineage.Stamp, error) {
		return s.cluster.trust.lineage.Stamp(), s.node.Local().Ping(ctx)
	})
	handlePeer(mux, usageCall, func(s *session, ctx context.Context, _ wire.None) (backend.Usage, error) {
		return s.node.Local().Usage(ctx)
	})
	handlePeer(mux, balancerCall, func(s *session, ctx context.Context, _ wire.None) (backend.Balancing, error) {
		return s.node.Local().Balancing(ctx)
	})
	handlePeerCommand(mux, referCall, node.Peer.Refer)
	handlePeerCommand(mux, withdrawCall, node.Peer.Withdraw)
	handlePeerCommand(mux, applyCall, func(p node.Peer, ctx context.Context, r routed[mvcc.Writes]) error {
		if err := r.Body.Check(); err != nil {
			return err
		}
		return p.Apply(ctx, r.Revision, r.Body)
	})
	handlePeerCommand(mux, stageCall, node.Peer.Stage)
	handlePeerCommand(mux, splitCall, node.Peer.Split)
	handlePeerCommand(mux, mergeCall, node.Peer.Merge)
	handlePeerCommand(mux, moveCall, node.Peer.Move)
	handlePeerCommand(mux, compactCall, node.Peer.Compact)
	handlePeer(mux, checkCall, func(s *session, ctx context.Context, _ wire.None) (backend.Checked, error) { return s.store.Check(ctx) })
	handlePeerCommand(mux, verifyCall, func(p node.Peer, ctx context.Context, r verifyRequest) error {
		return p.Verify(ctx, r.Revision, r.Table, r.Keys)
	})
	handlePeer(mux, digestCall, func(s *session, ctx context.Context, r rangeRequest) (store.Digest, error) {
		return s.store.Digest(ctx, r.Read, r.Keys)
	})
	handlePeerCommand(mux, catchUpCall, node.Peer.CatchUp)
}

func handlePeer[Request, Result any](mux wire.Mux[*session], m wire.Method[Request, Result], handler func(*session, context.Context, Request) (Result, error)) {
	wire.Handle(mux, m, auth.Node, func(s *session, ctx context.Context, request Request) (result Result, err error) {
		if err := s.checkPeer(); err != nil {
			return result, err
		}
		return handler(s, ctx, request)
	})
}

// checkPeer refuses a call unless the caller is the latest run of a member, and this node is trusted.
func (s *session) checkPeer() error {
	switch {
	case s.peer == nil:
		return errNotPeer
	case s.cluster.trust.lineage.Superseded(s.peer.From, s.peer.Stamp.Run):
		return errSuperseded
	default:
		return s.cluster.trust.check()
	}
}

func handlePeerCommand[Request any](mux wire.Mux[*session], m wire.Method[Request, wire.None], command func(node.Peer, context.Context, Request) error) {
	handlePeer(mux, m, func(s *session, ctx context.Context, request Request) (wire.None, error) {
		return wire.None{}, command(s.node.Local(), ctx, request)
	})
}

// scanHere runs another node's scan, or its query's partial result, on this node's partitions.
func (s *session) scanHere(ctx context.Context, r scanRequest) (wire.Page, error) {
	l, err := s.layouts.Reach(ctx, r.Read.View.Revision)
	if err != nil {
		return wire.Page{}, err
	}
	t := l.Table(r.Read.Table)
	if t == nil {
		return wire.Page{}, fmt.Errorf("%w: it has been dropped", errs.ErrNoTable)
	}
	table, err := t.DefinitionOf(r.Read.Generation)
	if err != nil {
		return wire.Page{}, err
	}
	scan := store.Scan{Read: r.Read, Scan: r.Scan, Private: partition.PrivateWritesOf(r.Own), Columns: r.Scan.ColumnsOf(table.Format)}
	if len(r.Fragment) > 0 {
		if scan.Fragment, err = operators.DecodeFragment(ctx, s.store.TempSpace(), r.Fragment, table.Table); err != nil {
			return wire.Page{}, err
		}
		scan.Columns = scan.Fragment.PartialColumns()
	}
	stream, err := s.node.Local().Scan(ctx, scan)
	if err != nil {
		if scan.Fragment != nil {
			scan.Fragment.Close()
		}
		return wire.Page{}, err
	}
	return s.cursors.Open(scan.Columns, stream), nil
}
