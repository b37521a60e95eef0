package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/fault"
)

const (
	defaultListen = "127.0.0.1:7420"
	handshakeTime = 10 * time.Second
)

// endpoint is where a node listens, and where others find it.
type endpoint struct {
	bind string
	// host and port are advertised. Either is empty if it is the one that was bound.
	host, port string
}

// endpointOf checks the addresses of a node. It touches no network.
func endpointOf(options Options) (e endpoint, err error) {
	address := cmp.Or(options.Listen, defaultListen)
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return e, fmt.Errorf("%q is not an address to listen on; give host:port, such as %s", address, defaultListen)
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	e.bind = net.JoinHostPort(host, port)
	if !net.ParseIP(host).IsLoopback() {
		return e, fault.Unsupported("%s is not a loopback address, and KiVi has no credentials yet; listen on 127.0.0.1:%s", address, port)
	}
	if options.Advertise == "" {
		return e, nil
	}
	e.host, e.port, err = net.SplitHostPort(options.Advertise)
	if number, bad := strconv.ParseUint(e.port, 10, 16); err != nil || bad != nil || number == 0 || isWildcard(e.host) {
		return e, fmt.Errorf("%q is not an address to advertise; give the host:port that others dial", options.Advertise)
	}
	return e, nil
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// listen binds the node's one port, and settles its address.
func (n *Node) listen(e endpoint) (err error) {
	if n.listener, err = net.Listen("tcp", e.bind); err != nil {
		return err
	}
	n.atClose(func() { _ = n.listener.Close() })
	host, port, _ := net.SplitHostPort(n.listener.Addr().String())
	host = cmp.Or(e.host, host)
	n.address = net.JoinHostPort(host, cmp.Or(e.port, port))
	return n.certs.Covers(host)
}

// serve accepts connections, and returns the function that ends them all.
func (n *Node) serve() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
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
			running.Go(func() {
				if conn, err := n.handshake(ctx, conn); err == nil {
					n.converse(ctx, conn)
				}
			})
		}
	})
	return func() {
		_ = n.listener.Close()
		cancel()
		running.Wait()
	}
}

// handshake starts TLS, if the node has it. After an error the connection is closed.
func (n *Node) handshake(ctx context.Context, conn net.Conn) (net.Conn, error) {
	if n.certs == nil {
		return conn, nil
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTime)
	defer cancel()
	secured := tls.Server(conn, n.certs.Listening())
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}
