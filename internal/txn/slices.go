package txn

import (
	"context"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/operators"
)

// SliceRequest asks a node to run one slice of a repartitioned join, at the snapshot of the transaction that sends it.
type SliceRequest struct {
	View     layout.View     `cbor:"1,keyasint"`
	Fragment []byte          `cbor:"2,keyasint"`
	Slice    operators.Slice `cbor:"3,keyasint"`
}

// SliceRunner is implemented by the store.Client of another node.
type SliceRunner interface {
	// RunSlice returns batches of the given columns.
	RunSlice(ctx context.Context, r SliceRequest, columns []schema.Column) (vector.Stream, error)
}

// RunSlice runs a slice on this node. It pins no snapshot, since the transaction that asks has done so for the whole cluster.
func (m *Manager) RunSlice(ctx context.Context, r SliceRequest) ([]schema.Column, vector.Stream, error) {
	l, err := m.node.layouts.Reach(ctx, r.View.Revision)
	if err != nil {
		return nil, nil, err
	}
	tx := m.newTxn()
	tx.ctx, tx.options, tx.snapshot.pin.View = ctx, backend.TxnOptions{ReadOnly: true, Deferred: true}, r.View
	return m.queries.RunSlice(ctx, func(id schema.TableID, generation schema.Generation) (operators.Table, error) {
		t := l.Table(id)
		if t == nil {
			return nil, fmt.Errorf("%w: it has been dropped", errs.ErrNoTable)
		}
		d, err := t.DefinitionOf(generation)
		return &queryTable{reader: &tx.reader, ctx: ctx, rows: pieces{reader: &tx.reader, ctx: ctx, table: d}}, err
	}, r.Fragment, r.Slice)
}

// Nodes implements operators.Storage. Another node can neither see the transaction's writes, nor record or lock what it reads.
func (s *queryStorage) Nodes() int {
	l := s.tx.layouts.Current()
	if !l.Clustered || s.tx.options.Isolation != backend.Snapshot || s.first.mayHaveWrites() {
		return 1
	}
	return len(l.Up())
}

// RunSlices implements operators.Storage. The first slice runs here, and so does any other whose node does not answer.
func (s *queryStorage) RunSlices(f *operators.Fragment) (operators.Partials, error) {
	data, err := f.Encode()
	if err != nil {
		return nil, err
	}
	tx, fan := s.tx, new(fanOut)
	others := slices.DeleteFunc(slices.Clone(tx.layouts.Current().Up()), func(id layout.NodeID) bool { return id == tx.self })
	ctx, cancel := context.WithCancel(s.ctx)
	fan.cancel = cancel
	for i := range f.Slices() {
		request := SliceRequest{View: tx.snapshot.pin.View, Fragment: data, Slice: operators.Slice{Number: i, Count: f.Slices()}}
		var runner SliceRunner
		if i > 0 && i <= len(others) {
			runner, _ = tx.roles.StoreClient(others[i-1]).(SliceRunner)
		}
		done, m := false, tx.m
		fan.branches = append(fan.branches, &branch{next: func() (stream vector.Stream, err error) {
			if done {
				return nil, nil
			}
			if done = true; runner != nil {
				if stream, err = runner.RunSlice(ctx, request, f.PartialColumns()); !transient(err) {
					return stream, err
				}
			}
			_, stream, err = m.RunSlice(ctx, request)
			return stream, err
		}})
	}
	return fan, nil
}
