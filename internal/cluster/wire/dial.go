package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"storj.io/drpc/drpcconn"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// Refusal is the error of a dial that got an answer, but no connection. It is an errs.ErrUnreachable too.
type Refusal struct {
	Address string
	Cause   error
}

func (r *Refusal) Error() string { return r.Address + ": " + r.Cause.Error() }

func (r *Refusal) Unwrap() []error { return []error{errs.ErrUnreachable, r.Cause} }

// Dial returns a connection on which Hello has succeeded. config is nil for a connection without TLS. The error
// is always an errs.ErrUnreachable, even if ctx has ended.
func Dial(ctx context.Context, address string, config *tls.Config, hello Greeting) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, DialTimeout)
	defer cancel()
	c, err := open(ctx, address, config)
	if err != nil {
		return nil, err
	}
	if c.Greeting, err = Hello.Call(ctx, c, hello); err == nil {
		return c, nil
	}
	c.Close()
	switch {
	case ctx.Err() != nil:
		return nil, noReply(address, errors.New("it does not answer as a KiVi server"))
	case errors.Is(err, errs.ErrUnreachable):
		return nil, err
	default:
		return nil, &Refusal{address, err}
	}
}

func open(ctx context.Context, address string, config *tls.Config) (_ *Conn, err error) {
	c := &Conn{address: address}
	if c.socket, err = NetworkOf(ctx).Dial(ctx, address); err != nil {
		return nil, noReply(address, err)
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
			return nil, handshakeError(address, err)
		}
		transport = secured
	}
	c.receiver = newReceiver(transport)
	c.rpc = drpcconn.NewWithOptions(c.receiver, drpcconn.Options{Manager: drpcOptions})
	if c.calls, err = c.rpc.NewStream(context.Background(), streamName, rawEncoding{}); err != nil {
		c.Close()
		return nil, noReply(address, err)
	}
	return c, nil
}

func handshakeError(address string, err error) error {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return &Refusal{address, fmt.Errorf("%w: %w; check the CA, and the hosts that were given to kivi certs", errs.ErrDenied, err)}
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return &Refusal{address, errs.Unsupported("it does not use TLS; start it with --certs, or call it without a CA")}
	}
	return noReply(address, err)
}

// AppendError is errors.Join for the failures of dials, whose text stays on one line. all may be nil.
func AppendError(all, err error) error {
	if all == nil {
		return err
	}
	return fmt.Errorf("%w; %w", all, err)
}
