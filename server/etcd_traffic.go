package server

import (
	"crypto/tls"
	"io"
	"net"

	"github.com/kivi-engine/kivi/internal/cluster/etcd"
)

// divertEtcd passes a connection from a peer's etcd to this node's etcd, closes any other HTTP connection, and returns nil for both. Any other
// connection is returned with no byte consumed. etcd's connections outlast the rest, since a stopping node needs the metadata.
func (n *Node) divertEtcd(conn net.Conn, v *connection) net.Conn {
	seen := &peeked{Conn: conn, first: make([]byte, 1)}
	_, err := io.ReadFull(conn, seen.first)
	if err == nil && !etcd.IsPeerTraffic(seen.first[0]) {
		if secured, ok := conn.(*tls.Conn); ok {
			return peekedTLS{seen, secured}
		}
		return seen
	}
	if err == nil && n.awaitStart() == nil && n.cluster.metadata.member != nil && n.accessOf(conn).mayBeNode {
		n.conns.acceptPeer(v)
		n.cluster.metadata.member.Serve(bareClose{seen, v.socket})
	} else {
		_ = v.socket.Close()
	}
	return nil
}

// bareClose closes the socket directly, since TLS would wait to send its close alert to a caller that doesn't read.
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
