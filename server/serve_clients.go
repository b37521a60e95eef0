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
	handleCommand(mux, wire.Freshen, auth.Read, func(n *node.Node, ctx context.Context, _ wire.None) error { return n.AwaitCommits(ctx) })
	handleCommand(mux, wire.Publish, auth.Write, func(n *node.Node, _ context.Context, last mvcc.Timestamp) error { return node.DB{Node: n}.Close(last) })
	handleCommand(mux, wire.CreateTable, auth.Admin, func(n *node.Node, ctx context.Context, t schema.Table) error { return n.CreateTable(ctx, &t) })
	handleCommand(mux, wire.DropTable, auth.Admin, (*node.Node).DropTable)
	handleCommand(mux, wire.Alter, auth.Admin, (*node.Node).Alter)
	handleCommand(mux, wire.Split, auth.Admin, (*node.Node).Split)
	handleCommand(mux, wire.Merge, auth.Admin, (*node.Node).Merge)
	handleCommand(mux, wire.Move, auth.Admin, func(n *node.Node, ctx context.Context, p wire.Placement) error {
		return n.Move(ctx, p.Partition, p.Address)
	})
	handleCommand(mux, wire.Compact, auth.Admin, func(n *node.Node, ctx context.Context, _ wire.None) error { return n.Compact(ctx) })
	handleCommand(mux, wire.PauseBalancer, auth.Admin, (*node.Node).PauseBalancer)
	handleCommand(mux, wire.Drain, auth.Admin, (*node.Node).Drain)
	handleCommand(mux, wire.Undrain, auth.Admin, (*node.Node).Undrain)
	wire.Handle(mux, wire.Define, auth.Admin, func(s *session, ctx context.Context, d backend.Definition) (int64, error) {
		return s.node.Define(ctx, d)
	})
	wire.Handle(mux, wire.Balancing, auth.Read, func(s *session, ctx context.Context, _ wire.None) (backend.Balancing, error) {
		return s.node.Balancing(ctx)
	})
	wire.Handle(mux, wire.Resolve, auth.Write, func(s *session, ctx context.Context, i wire.Inquiry) (mvcc.Timestamp, error) {
		return s.node.Resolve(ctx, i.Ticket, i.Strict)
	})
	wire.Handle(mux, wire.Moved, auth.Admin, func(s *session, _ context.Context, p wire.Placement) (bool, error) {
		return s.node.Moved(p.Partition, p.Address), nil
	})
	wire.Handle(mux, wire.Check, auth.Admin, func(s *session, ctx context.Context, _ wire.None) (backend.Checked, error) { return s.node.Check(ctx) })
	wire.Handle(mux, wire.Health, auth.Read, func(s *session, ctx context.Context, _ wire.None) (backend.Health, error) { return s.node.Health(ctx) })
	wire.Handle(mux, wire.Tables, auth.Read, func(s *session, ctx context.Context, _ wire.None) ([]*schema.Table, error) { return s.node.Tables(ctx) })
	wire.Handle(mux, wire.ReserveRowIDs, auth.Write, func(s *session, ctx context.Context, count int) (int64, error) {
		return s.node.ReserveRowIDs(ctx, count)
	})
	wire.Handle(mux, wire.Partitions, auth.Read, func(s *session, ctx context.Context, name string) (wire.PartitionList, error) {
		table, partitions, err := s.node.Partitions(ctx, name)
		if err != nil {
			return wire.PartitionList{}, err
		}
		return wire.PartitionList{Table: *table, Partitions: partitions}, nil
	})
}

func handleCommand[Request any](mux wire.Mux[*session], m wire.Method[Request, wire.None], right auth.Right, command func(*node.Node, context.Context, Request) error) {
	wire.Handle(mux, m, right, func(s *session, ctx context.Context, request Request) (wire.None, error) {
		return wire.None{}, command(s.node, ctx, request)
	})
}
