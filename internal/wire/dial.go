package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"storj.io/drpc/drpcconn"

	"github.com/kivi-engine/kivi/internal/fault"
)

func (p *Pool) dialAny(ctx, era context.Context) (*Conn, error) {
	var err error
	for _, address := range p.Addresses() {
		c, dialErr := p.dial(ctx, era, address)
		if !errors.Is(dialErr, fault.ErrUnreachable) {
			return c, dialErr
		}
		if err == nil {
			err = dialErr
		} else {
			err = fmt.Errorf("%w; %w", err, dialErr)
		}
	}
	if err == nil {
		err = fmt.Errorf("%w: no node's address is known", fault.ErrUnreachable)
	}
	return nil, err
}

// dial returns a connection that has been greeted.
func (p *Pool) dial(caller, era context.Context, address string) (*Conn, error) {
	ctx, cancel := context.WithTimeout(caller, dialTimeout)
	defer cancel()
	defer context.AfterFunc(era, cancel)()
	c, err := open(ctx, address, p.TLS)
	if err != nil {
		err = unreachable(caller, address, err)
	} else if err = p.Greet(ctx, c); err != nil {
		c.Close()
		if ctx.Err() != nil {
			err = unreachable(caller, address, errors.New("it does not answer as a KiVi server"))
		}
	}
	switch {
	case err == nil:
		c.era = era
		return c, nil
	case era.Err() != nil:
		return nil, unreachable(caller, address, errGivenUp)
	default:
		return nil, err
	}
}

func open(ctx context.Context, address string, config *tls.Config) (_ *Conn, err error) {
	c := &Conn{address: address}
	if c.socket, err = new(net.Dialer).DialContext(ctx, "tcp", address); err != nil {
		return nil, err
	}
	transport := c.socket
	if config != nil {
		if config.ServerName == "" {
			config = config.Clone()
			config.ServerName, _, _ = net.SplitHostPort(address)
		}
		secured := tls.Client(c.socket, config)
		if err := secured.HandshakeContext(ctx); err != nil {
			_ = c.socket.Close()
			return nil, err
		}
		transport = secured
	}
	c.rpc = drpcconn.NewWithOptions(transport, drpcconn.Options{Manager: connection})
	if c.calls, err = c.rpc.NewStream(context.Background(), streamName, rawEncoding{}); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}
