package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn"
)

// peer is a node.Peer across the network.
type peer struct {
	pool  wire.Pool
	id    layout.NodeID
	trust *trust
}

func onlyError(_ wire.None, err error) error { return err }

func (p *peer) Get(ctx context.Context, read store.Read, k []byte) (row.Ref, error) {
	data, err := getCall.Do(ctx, &p.pool, getRequest{read, k})
	return row.Ref{Data: data}, err
}

func (p *peer) Scan(ctx context.Context, scan store.Scan) (vector.Stream, error) {
	request, call := scanRequest{Read: scan.Read, Scan: scan.Scan, Own: scan.Excerpt}, scanCall
	if scan.Fragment != nil {
		data, err := scan.Fragment.Encode()
		if err != nil {
			return nil, err
		}
		request.Fragment, scan.Columns, call = data, scan.Fragment.PartialColumns(), fragmentCall
	}
	return p.openResult(ctx, scan.Columns, func(conn *wire.Conn) (wire.Page, error) { return call.Call(ctx, conn, request) })
}

// RunSlice implements txn.SliceRunner.
func (p *peer) RunSlice(ctx context.Context, r txn.SliceRequest, columns []schema.Column) (vector.Stream, error) {
	return p.openResult(ctx, columns, func(conn *wire.Conn) (wire.Page, error) { return sliceCall.Call(ctx, conn, r) })
}

// openResult makes a call that returns the first page of a result. It holds a connection until the result has been read.
func (p *peer) openResult(ctx context.Context, columns []schema.Column, call func(*wire.Conn) (wire.Page, error)) (vector.Stream, error) {
	conn, err := p.pool.Get(ctx)
	if err != nil {
		return nil, err
	}
	done := func(open wire.CursorID) {
		if open != 0 {
			conn.Close()
		}
		p.pool.Put(conn)
	}
	first, err := call(conn)
	if err != nil {
		done(0)
		return nil, err
	}
	fetch := func(id wire.CursorID) (wire.Page, error) {
		page, err := wire.Fetch.Call(ctx, conn, id)
		if errors.Is(err, errs.ErrUnreachable) {
			err = fmt.Errorf("%w: a node was lost during the scan: %s", errs.ErrConflict, err.Error())
		}
		return page, err
	}
	return &wire.Result{Columns: columns, Page: first, Fetch: fetch, Done: done}, nil
}

func (p *peer) Estimate(ctx context.Context, read store.Read, keys key.Range) (int64, error) {
	return estimateCall.Do(ctx, &p.pool, rangeRequest{read, keys})
}

func (p *peer) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	return onlyError(applyCall.Do(ctx, &p.pool, routed[mvcc.Writes]{revision, writes}))
}

func (p *peer) Stage(ctx context.Context, step store.StageStep) error {
	return onlyError(stageCall.Do(ctx, &p.pool, step))
}

func (p *peer) Sizes(ctx context.Context, revision layout.Revision, table schema.TableID) (map[layout.PartitionID]store.Size, error) {
	return sizesCall.Do(ctx, &p.pool, sizesRequest{revision, table})
}

func (p *peer) Split(ctx context.Context, command layout.Order) error {
	return onlyError(splitCall.Do(ctx, &p.pool, command))
}

func (p *peer) Merge(ctx context.Context, command layout.Order) error {
	return onlyError(mergeCall.Do(ctx, &p.pool, command))
}

func (p *peer) Move(ctx context.Context, command layout.Move) error {
	return onlyError(moveCall.Do(ctx, &p.pool, command))
}

func (p *peer) Compact(ctx context.Context, effort store.Effort) error {
	return onlyError(compactCall.Do(ctx, &p.pool, effort))
}

func (p *peer) Check(ctx context.Context) (backend.Checked, error) {
	return checkCall.Do(ctx, &p.pool, wire.None{})
}

func (p *peer) Verify(ctx context.Context, revision layout.Revision, table schema.TableID, keys key.Range) error {
	return onlyError(verifyCall.Do(ctx, &p.pool, verifyRequest{revision, table, keys}))
}

func (p *peer) Digest(ctx context.Context, read store.Read, keys key.Range) (store.Digest, error) {
	return digestCall.Do(ctx, &p.pool, rangeRequest{read, keys})
}

func (p *peer) Withdraw(ctx context.Context, ticket mvcc.Ticket) error {
	return onlyError(withdrawCall.Do(ctx, &p.pool, ticket))
}

func (p *peer) Ping(ctx context.Context) error {
	stamp, err := pingCall.Do(ctx, &p.pool, wire.None{})
	p.trust.observePeer(p.id, stamp)
	return err
}

func (p *peer) Usage(ctx context.Context) (backend.Usage, error) {
	return usageCall.Do(ctx, &p.pool, wire.None{})
}

func (p *peer) Refer(ctx context.Context, r backend.Referral) error {
	return onlyError(referCall.Do(ctx, &p.pool, r))
}

func (p *peer) Balancing(ctx context.Context) (backend.Balancing, error) {
	return balancerCall.Do(ctx, &p.pool, wire.None{})
}

func (p *peer) CatchUp(ctx context.Context, view layout.View) error {
	return onlyError(catchUpCall.Do(ctx, &p.pool, view))
}
