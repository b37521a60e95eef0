package server

import (
	"crypto/tls"
	"io"
	"net"

	"github.com/kivi-engine/kivi/internal/cluster/etcd"
)

// divert gives a connection from another node's etcd to this node's, closes any other that speaks HTTP, and then returns nil.
// It returns the rest as good as unread. etcd's connections outlast the node's own, since the node needs the metadata while it stops.
func (n *Node) divert(conn net.Conn, v *visit) net.Conn {
	seen := &peeked{Conn: conn, first: make([]byte, 1)}
	_, err := io.ReadFull(conn, seen.first)
	if err == nil && !etcd.IsPeerTraffic(seen.first[0]) {
		if secured, ok := conn.(*tls.Conn); ok {
			return peekedTLS{seen, secured}
		}
		return seen
	}
	if err == nil && n.awaitAssembly() == nil && n.cluster.seat != nil && n.accessOf(conn).mayBeNode {
		n.gate.admitPeer(v)
		n.cluster.seat.Serve(bareClose{seen, v.socket})
	} else {
		_ = v.socket.Close()
	}
	return nil
}

// bareClose closes the socket, since TLS would wait to say goodbye to a caller that doesn't read.
type bareClose struct {
	net.Conn
	socket net.Conn
}

func (c bareClose) Close() error { return c.socket.Close() }

type peekedTLS struct {
	*peeked
	secured *tls.Conn
}

func (p peekedTLS) ConnectionState() tls.ConnectionState { return p.secured.ConnectionState() }
