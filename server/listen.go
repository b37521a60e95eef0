package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

const defaultListen = "127.0.0.1:7420"

// endpoint is where a node listens, and where others find it.
type endpoint struct {
	bind, monitors string
	// host and port are advertised. The port is empty if it is the one that was bound.
	host, port string
}

// endpointOf checks the addresses of a node. It touches no network.
func endpointOf(options Options) (e endpoint, err error) {
	address := cmp.Or(options.Listen, defaultListen)
	if e.bind, err = bindable(address, options); err != nil {
		return e, err
	}
	if options.HTTP != "" {
		if e.monitors, err = bindable(options.HTTP, options); err != nil {
			return e, err
		}
	}
	if options.Advertise == "" {
		var port string
		if e.host, port, _ = net.SplitHostPort(e.bind); isWildcard(e.host) {
			return e, fmt.Errorf("others can't dial %s; add --advertise HOST:%s", address, port)
		}
		return e, nil
	}
	e.host, e.port, err = net.SplitHostPort(options.Advertise)
	if number, bad := strconv.ParseUint(e.port, 10, 16); err != nil || bad != nil || number == 0 || isWildcard(e.host) {
		return e, fmt.Errorf("%q is not an address to advertise; give the host:port that others dial", options.Advertise)
	}
	// It may be forwarded to a loopback port.
	_, err = bindable(options.Advertise, options)
	return e, err
}

// bindable returns an address as it is bound. It refuses an address other than loopback unless the node is secured, or Insecure is set.
func bindable(address string, options Options) (string, error) {
	bound, exposed, err := auth.Bindable(address, defaultListen)
	if secured := options.Certs != "" && options.Credentials != ""; exposed && !secured && !options.Insecure {
		return "", errs.Unsupported("%s is not a loopback address, so it needs both --certs and --credentials, or else --insecure", address)
	}
	return bound, err
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// listen binds the node's one port, and sets the address that the node advertises.
func (n *Node) listen(e endpoint) (err error) {
	if n.listener, err = n.network.Listen(e.bind); err != nil {
		return err
	}
	n.atClose(func() { _ = n.listener.Close() })
	_, port, _ := net.SplitHostPort(n.listener.Addr().String())
	_, asked, _ := net.SplitHostPort(e.bind)
	n.address, n.anyPort = net.JoinHostPort(e.host, cmp.Or(e.port, port)), e.port == "" && asked != port
	return n.certs.Covers(e.host)
}

// serve accepts connections, and returns the function that ends them all.
func (n *Node) serve() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { n.sweepIdle(ctx, &running) })
	running.Go(func() {
		for {
			conn, err := n.listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				// Most likely out of file descriptors, which passes.
				n.settings.Logger.Warn("accepting a connection failed", "cause", err)
				time.Sleep(100 * time.Millisecond)
				continue
			}
			v := n.conns.add(conn)
			running.Go(func() { n.serveConn(ctx, v) })
		}
	})
	return func() {
		_ = n.listener.Close()
		cancel()
		running.Wait()
	}
}

// serveConn serves a connection to its end.
func (n *Node) serveConn(ctx context.Context, v *connection) {
	defer n.conns.remove(v)
	// The socket is closed directly, since TLS would wait to send its close alert to a caller that doesn't read.
	defer context.AfterFunc(ctx, func() { _ = v.socket.Close() })()
	conn, err := n.handshake(v.socket)
	if err == nil {
		if conn = n.divertEtcd(conn, v); conn == nil {
			return
		}
	}
	defer v.close()
	if err == nil {
		n.serveSession(ctx, conn, v)
	} else if ctx.Err() == nil && !errors.Is(err, io.EOF) {
		// A caller that only checks whether the port is open is not worth a log line.
		_ = n.refusals.note(noHandshake, v.socket.RemoteAddr(), err)
	}
}

// handshake starts TLS if the caller does. A plain connection to a node with TLS is refused later, at its greeting.
func (n *Node) handshake(socket net.Conn) (net.Conn, error) {
	const tlsHandshake = 22
	conn := &peeked{Conn: socket, first: make([]byte, 1)}
	if _, err := io.ReadFull(socket, conn.first); err != nil || conn.first[0] != tlsHandshake {
		return conn, err
	}
	if n.certs == nil {
		// Closing with unread data would reset the connection before the caller has seen that the reply is not TLS.
		_, _ = io.WriteString(socket, "no TLS here\n")
		_, _ = io.CopyN(io.Discard, socket, greetingBytes)
		return nil, errors.New("the caller uses TLS, and this node has no --certs")
	}
	secured := tls.Server(conn, n.certs.Listening())
	return secured, secured.Handshake()
}

// peeked is a connection that returns its first bytes again after they have been inspected.
type peeked struct {
	net.Conn
	first []byte
}

func (p *peeked) Read(b []byte) (int, error) {
	if len(p.first) == 0 {
		return p.Conn.Read(b)
	}
	n := copy(b, p.first)
	p.first = p.first[n:]
	return n, nil
}

// sweepIdle ends idle connections and transactions, and reloads the file of credentials, until ctx ends.
func (n *Node) sweepIdle(ctx context.Context, running *sync.WaitGroup) {
	if n.keyring != nil {
		report := func(err error) {
			n.settings.Logger.Error("the credentials that were last read stay in force", "cause", err)
		}
		running.Go(func() { n.keyring.Follow(ctx, n.conns.tick, report) })
	}
	for wait.Sleep(ctx, n.conns.tick) == nil {
		// A rollback may wait for another node.
		n.conns.sweep(func(s *session, calls uint64, why reason) { running.Go(func() { s.expire(calls, why) }) })
	}
}
