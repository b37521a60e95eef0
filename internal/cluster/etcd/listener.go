package etcd

import (
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/etcdhttp"
)

// peerTime ends a connection on which another member neither reads nor asks.
const peerTime = 5 * time.Second

// IsPeerTraffic reports whether a connection that starts with this byte is etcd's: a GET or a POST.
func IsPeerTraffic(first byte) bool { return first == 'G' || first == 'P' }

// peerListener is a net.Listener that serves a member's HTTP on connections that its node has accepted.
type peerListener struct {
	server *http.Server
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newPeerListener(server *etcdserver.EtcdServer) *peerListener {
	p := &peerListener{conns: make(chan net.Conn), closed: make(chan struct{})}
	p.server = &http.Server{
		Handler:           etcdhttp.NewPeerHandler(server.Logger(), server),
		ReadHeaderTimeout: peerTime,
		ErrorLog:          slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	go func() { _ = p.server.Serve(p) }()
	return p
}

func (p *peerListener) serve(conn net.Conn) {
	select {
	case p.conns <- timedConn{conn}:
	case <-p.closed:
		_ = conn.Close()
	}
}

func (p *peerListener) close() {
	_ = p.Close()
	_ = p.server.Close()
}

func (p *peerListener) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *peerListener) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

func (p *peerListener) Addr() net.Addr { return &net.TCPAddr{} }

type timedConn struct{ net.Conn }

func (c timedConn) Write(data []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(peerTime))
	return c.Conn.Write(data)
}
