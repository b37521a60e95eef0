// Package client connects to a KiVi cluster:
//
//	db, err := client.Dial(ctx, "127.0.0.1:7420", client.Options{})
//
// The client is thin. The node that it talks to runs its transactions and knows
// where the partitions are, so splits and moves never reach it.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/retry"
	"github.com/kivi-engine/kivi/internal/wire"
)

const (
	// patience is how long a call waits for any node to come back.
	patience = 15 * time.Second
	// farewell bounds the calls that outlast their caller's context.
	farewell = 5 * time.Second
)

var errClosed = fmt.Errorf("the database is %w", fault.ErrClosed)

// Options configures a client. The zero value works.
type Options struct {
	// TLS is needed for nodes that have certificates. Its RootCAs must hold the ca.crt that kivi certs made.
	TLS *tls.Config
}

// Dial connects to the first node that answers. addresses is "host:port", or
// several with commas between them. When a node is lost, the client tries each again.
func Dial(ctx context.Context, addresses string, options Options) (*kivi.DB, error) {
	list := strings.Split(strings.TrimPrefix(addresses, "kivi://"), ",")
	for i := range list {
		list[i] = strings.TrimSpace(list[i])
		if _, _, err := net.SplitHostPort(list[i]); err != nil {
			return nil, fmt.Errorf("%q is not a node's address; give host:port", list[i])
		}
	}
	r := &remote{pool: wire.Pool{Addresses: func() []string { return list }, Greet: wire.Greet, TLS: options.TLS}}
	if _, err := wire.Freshen.Do(ctx, &r.pool, wire.None{}); err != nil {
		r.pool.Close()
		return nil, r.unavailable(err)
	}
	return kivi.NewDB(r), nil
}

// remote is a backend.DB.
type remote struct {
	pool    wire.Pool
	schemas schemas
	closed  atomic.Bool
}

func (r *remote) unavailable(err error) error {
	switch {
	case !errors.Is(err, fault.ErrUnreachable):
		return err
	case r.closed.Load():
		return errClosed
	default:
		return fmt.Errorf("%w: %s; check that the server is running", fault.ErrUnavailable, err.Error())
	}
}

// connect waits for a node to answer.
func (r *remote) connect(ctx context.Context) (*wire.Conn, error) {
	var backoff retry.Backoff
	for start := time.Now(); ; {
		c, err := r.pool.Get(ctx)
		if !errors.Is(err, fault.ErrUnreachable) || r.closed.Load() || time.Since(start) > patience {
			return c, r.unavailable(err)
		}
		if err := backoff.Wait(ctx, r.unavailable(err)); err != nil {
			return nil, err
		}
	}
}

// call is not repeated if its reply is lost, since it may have run.
func call[Request, Result any](ctx context.Context, r *remote, m wire.Method[Request, Result], request Request) (result Result, err error) {
	c, err := r.connect(ctx)
	if err != nil {
		return result, err
	}
	defer r.pool.Put(c)
	if err = c.EndHeld(ctx); err == nil {
		result, err = m.Call(ctx, c, request)
	}
	return result, r.unavailable(err)
}

func (r *remote) Close(last mvcc.Timestamp) error {
	r.closed.Store(true)
	defer r.pool.Close()
	if last > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), farewell)
		defer cancel()
		// The commits are durable either way, and a node that is down has no reader to show them to.
		_, _ = wire.Publish.Do(ctx, &r.pool, last)
	}
	return nil
}
