package wire

import (
	"context"
	"net"
)

// Network makes connections. It is the seam for tests that run whole nodes in memory.
type Network interface {
	Listen(address string) (net.Listener, error)
	Dial(ctx context.Context, address string) (net.Conn, error)
}

type tcp struct{}

func (tcp) Listen(address string) (net.Listener, error) { return net.Listen("tcp", address) }

func (tcp) Dial(ctx context.Context, address string) (net.Conn, error) {
	return new(net.Dialer).DialContext(ctx, "tcp", address)
}

type networkKey struct{}

// Over returns a context that makes the node or the client that is started with it use another network until it is closed.
func Over(ctx context.Context, network Network) context.Context {
	return context.WithValue(ctx, networkKey{}, network)
}

// NetworkOf returns what Over was given, or else TCP.
func NetworkOf(ctx context.Context) Network {
	if network, ok := ctx.Value(networkKey{}).(Network); ok {
		return network
	}
	return tcp{}
}
