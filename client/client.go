// Package client connects to a KiVi cluster:
//
//	db, err := client.Dial(ctx, "127.0.0.1:7420", client.Options{})
//
// The client is thin. The node that it talks to runs its transactions and knows where the partitions are, so the client never notices
// a split or a move. In the source, txn.go sends a transaction's calls, and selector.go chooses the node.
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
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// cleanupTimeout bounds the calls that outlast their caller's context.
const cleanupTimeout = 5 * time.Second

// Options configures a client. The zero value works.
type Options struct {
	// TLS is needed for nodes that have certificates. Its RootCAs must hold the ca.crt that "kivi certs" made.
	TLS *tls.Config
	// Token is a token from "kivi credentials", for nodes that require one. It is only ever sent over TLS.
	Token string
}

// Dial connects to the first node that answers. addresses is "host:port", or several with commas between them. Dial fails if they lead to
// different clusters, and waits up to a second for a silent address to find that out. The caller must close the DB.
//
// The client learns the other members from its node. It switches to another member when its node is lost, is silent for 2 s, or does
// not serve while another does. It also switches between transactions when its node refers it to another.
func Dial(ctx context.Context, addresses string, options Options) (*kivi.DB, error) {
	if strings.ContainsAny(addresses, "@?") {
		// The address is not quoted, since it may hold a secret.
		return nil, errors.New("an address is only host:port; a token is given apart from it")
	}
	list := strings.Split(strings.TrimPrefix(addresses, "kivi://"), ",")
	for i := range list {
		list[i] = strings.TrimSpace(list[i])
		if _, _, err := net.SplitHostPort(list[i]); err != nil {
			return nil, fmt.Errorf("%q is not a node's address; give host:port", auth.Redact(list[i]))
		}
	}
	if options.Token != "" && options.TLS == nil {
		return nil, errors.New("a token is only sent over TLS; give the cluster's ca.crt too (--ca)")
	}
	r := &remote{nodeSelector: newNodeSelector(list, options, defaultTiming)}
	r.network = wire.NetworkOf(ctx)
	// The first dial is not retried, so that a wrong address fails at once.
	var c *wire.Conn
	err := r.checkSeeds(ctx)
	if err == nil {
		c, err = r.pool.Get(ctx)
	}
	if err == nil {
		r.pool.Put(c)
		_, err = callIdempotent(ctx, r, wire.Freshen, wire.None{})
	}
	if err != nil {
		r.disconnect()
		return nil, r.unavailable(err)
	}
	return (*kivi.DB)(backend.NewHandle(r)), nil
}

// remote is the backend.DB of a client.
type remote struct {
	*nodeSelector
	schemas schemaCache
	closed  atomic.Bool
}

func (r *remote) unavailable(err error) error {
	switch {
	case !errors.Is(err, errs.ErrUnreachable):
		return err
	case r.closed.Load():
		return errs.ErrDatabaseClosed
	default:
		return fmt.Errorf("%w: %s; check that the server is running", errs.ErrUnavailable, err.Error())
	}
}

// retry calls try until it reaches a node, or none has been reached for too long.
func (r *remote) retry(ctx context.Context, try func() error) error {
	var backoff wait.Backoff
	for firstLoss := (time.Time{}); ; {
		err := try()
		if !errors.Is(err, errs.ErrUnreachable) {
			return err
		}
		if firstLoss.IsZero() {
			firstLoss = time.Now()
		}
		if r.closed.Load() || time.Since(firstLoss) > r.timing.retryTimeout {
			return r.unavailable(err)
		}
		if err := backoff.Wait(ctx, r.unavailable(err)); err != nil {
			return err
		}
	}
}

// attempt makes a call outside any transaction, and reports whether it may have reached a node.
func attempt[Request, Result any](ctx context.Context, r *remote, m wire.Method[Request, Result], request Request) (result Result, sent bool, err error) {
	c, err := r.pool.Get(ctx)
	if err != nil {
		return result, false, err
	}
	defer r.pool.Put(c)
	if err = c.EndHeld(ctx); err != nil {
		return result, false, err
	}
	result, err = m.Call(ctx, c, request)
	return result, true, err
}

// callOnce makes a call that is not repeated if its reply is lost, since it may have run.
func callOnce[Request, Result any](ctx context.Context, r *remote, m wire.Method[Request, Result], request Request) (result Result, _ error) {
	err := r.retry(ctx, func() (err error) {
		var sent bool
		if result, sent, err = attempt(ctx, r, m, request); sent && errors.Is(err, errs.ErrUnreachable) {
			return r.unavailable(fmt.Errorf("the call may or may not have run: %w", err))
		}
		return err
	})
	return result, err
}

// callIdempotent makes a call that does no harm if it runs twice, and repeats it if its reply is lost.
func callIdempotent[Request, Result any](ctx context.Context, r *remote, m wire.Method[Request, Result], request Request) (result Result, _ error) {
	err := r.retry(ctx, func() (err error) {
		result, _, err = attempt(ctx, r, m, request)
		return err
	})
	return result, err
}

func (r *remote) Close(last mvcc.Timestamp) error {
	r.closed.Store(true)
	defer r.disconnect()
	if last > 0 {
		ctx, cancel := context.WithTimeout(context.Background(), cleanupTimeout)
		defer cancel()
		// The commits are durable either way, and a node that is down has no reader to show them to.
		_, _ = wire.Publish.Do(ctx, &r.pool, last)
	}
	return nil
}
