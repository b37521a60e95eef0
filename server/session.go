package server

import (
	"context"
	"net"
	"sync"

	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/wire"
)

// session is what a node holds for one connection, whose calls come one at a time.
type session struct {
	*Node
	// fromPeer says that the caller has shown itself to be of this cluster.
	fromPeer bool
	cursors  wire.Cursors

	tx                 *txn.Txn
	readOnly, deferred bool
	// doom is why a write that the client had put off failed. Its transaction must not commit.
	doom error
}

var handlers = sync.OnceValue(func() wire.Mux[*session] {
	mux := wire.Mux[*session]{}
	wire.Handle(mux, wire.Fetch, func(s *session, _ context.Context, id wire.CursorID) (wire.Page, error) { return s.cursors.Next(id) })
	handleClients(mux)
	handleTransactions(mux)
	handleMembership(mux)
	handleMetadata(mux)
	handlePeers(mux)
	handleHub(mux)
	return mux
})

func (n *Node) converse(ctx context.Context, conn net.Conn) {
	s := &session{Node: n}
	defer s.rollback()
	handlers().Serve(ctx, conn, s)
}

func (s *session) rollback() {
	s.cursors.CloseAll()
	if s.tx != nil {
		s.tx.Rollback()
	}
	s.tx, s.doom = nil, nil
}
