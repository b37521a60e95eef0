package server

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// handleClients answers the calls of a client outside transactions.
func handleClients(mux wire.Mux[*session]) {
	handleOrder(mux, wire.Freshen, secure.Read, func(n *node.Node, ctx context.Context, _ wire.None) error { return n.Freshen(ctx) })
	handleOrder(mux, wire.Publish, secure.Write, func(n *node.Node, _ context.Context, last mvcc.Timestamp) error { return node.DB{Node: n}.Close(last) })
	handleOrder(mux, wire.CreateTable, secure.Admin, func(n *node.Node, ctx context.Context, t schema.Table) error { return n.CreateTable(ctx, &t) })
	handleOrder(mux, wire.DropTable, secure.Admin, (*node.Node).DropTable)
	handleOrder(mux, wire.Alter, secure.Admin, (*node.Node).Alter)
	handleOrder(mux, wire.Split, secure.Admin, (*node.Node).Split)
	handleOrder(mux, wire.Merge, secure.Admin, (*node.Node).Merge)
	handleOrder(mux, wire.Move, secure.Admin, func(n *node.Node, ctx context.Context, p wire.Placement) error {
		return n.Move(ctx, p.Partition, p.Address)
	})
	handleOrder(mux, wire.Compact, secure.Admin, func(n *node.Node, ctx context.Context, _ wire.None) error { return n.Compact(ctx) })
	handleOrder(mux, wire.PauseBalancer, secure.Admin, (*node.Node).PauseBalancer)
	handleOrder(mux, wire.Drain, secure.Admin, (*node.Node).Drain)
	handleOrder(mux, wire.Undrain, secure.Admin, (*node.Node).Undrain)
	wire.Handle(mux, wire.Balancing, secure.Read, func(s *session, ctx context.Context, _ wire.None) (backend.Balancing, error) {
		return s.node.Balancing(ctx)
	})
	wire.Handle(mux, wire.Resolve, secure.Write, func(s *session, ctx context.Context, i wire.Inquiry) (mvcc.Timestamp, error) {
		return s.node.Resolve(ctx, i.Ticket, i.Strict)
	})
	wire.Handle(mux, wire.Moved, secure.Admin, func(s *session, _ context.Context, p wire.Placement) (bool, error) {
		return s.node.Moved(p.Partition, p.Address), nil
	})
	wire.Handle(mux, wire.Check, secure.Admin, func(s *session, ctx context.Context, _ wire.None) (backend.Checked, error) { return s.node.Check(ctx) })
	wire.Handle(mux, wire.Health, secure.Read, func(s *session, ctx context.Context, _ wire.None) (backend.Health, error) { return s.node.Health(ctx) })
	wire.Handle(mux, wire.Tables, secure.Read, func(s *session, ctx context.Context, _ wire.None) ([]*schema.Table, error) { return s.node.Tables(ctx) })
	wire.Handle(mux, wire.ReserveRowIDs, secure.Write, func(s *session, ctx context.Context, count int) (int64, error) {
		return s.node.ReserveRowIDs(ctx, count)
	})
	wire.Handle(mux, wire.Partitions, secure.Read, func(s *session, ctx context.Context, name string) (wire.PartitionList, error) {
		table, partitions, err := s.node.Partitions(ctx, name)
		if err != nil {
			return wire.PartitionList{}, err
		}
		return wire.PartitionList{Table: *table, Partitions: partitions}, nil
	})
}

func handleOrder[Request any](mux wire.Mux[*session], m wire.Method[Request, wire.None], right secure.Right, order func(*node.Node, context.Context, Request) error) {
	wire.Handle(mux, m, right, func(s *session, ctx context.Context, request Request) (wire.None, error) {
		return wire.None{}, order(s.node, ctx, request)
	})
}
