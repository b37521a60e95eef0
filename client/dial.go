package client

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// dialEach yields the outcome of a dial of each address, as they come. It starts the next dial when the last has ended
// or has run for stagger. The caller closes the connections that it is given, and may stop early.
func (n *nodeSelector) dialEach(ctx context.Context, addresses []string, stagger time.Duration) iter.Seq2[*wire.Conn, error] {
	type outcome struct {
		conn *wire.Conn
		err  error
	}
	return func(yield func(*wire.Conn, error) bool) {
		ctx, cancel := context.WithCancel(wire.Over(ctx, n.network))
		defer cancel()
		outcomes, stopped := make(chan outcome), make(chan struct{})
		defer close(stopped)
		dial := func(address string) {
			c, err := wire.Dial(ctx, address, n.tls, n.hello)
			select {
			case outcomes <- outcome{c, err}:
			case <-stopped:
				if c != nil {
					c.Close()
				}
			}
		}
		for started, ended := 0, 0; ended < len(addresses); {
			var next <-chan time.Time
			if started < len(addresses) {
				go dial(addresses[started])
				started, next = started+1, time.After(stagger)
			}
			select {
			case <-next:
			case o := <-outcomes:
				if ended++; !yield(o.conn, o.err) {
					return
				}
			}
		}
	}
}

// race returns the first connection to a node of the client's cluster, or else every failure. With mustServe, only a serving node counts.
func (n *nodeSelector) race(ctx context.Context, addresses []string, stagger time.Duration, mustServe bool) (_ *wire.Conn, failures []error) {
	for c, err := range n.dialEach(ctx, addresses, stagger) {
		switch {
		case err != nil:
		case !n.learn(c.Greeting):
			err = &wire.Refusal{Address: c.Address(), Cause: errOtherCluster}
		case mustServe && !c.Greeting.Serving:
			err = errs.ErrUnavailable
		default:
			return c, nil
		}
		if failures = append(failures, err); c != nil {
			c.Close()
		}
	}
	return nil, failures
}

// checkSeeds greets all the addresses that the client was given, and binds the client to their cluster. It fails if they
// belong to several clusters. It waits for headStart after the first answer, and later tries the addresses that answered first.
func (n *nodeSelector) checkSeeds(ctx context.Context) error {
	if len(n.seeds) == 1 {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	greetings := map[string]wire.Greeting{}
	var failures []error
	for c, err := range n.dialEach(ctx, n.seeds, 0) {
		if err != nil {
			failures = append(failures, err)
			continue
		}
		c.Close()
		greetings[c.Address()] = c.Greeting
		defer time.AfterFunc(headStart, cancel).Stop()
	}
	if len(greetings) == 0 {
		return dialError("", failures)
	}
	// A node that names no cluster has stopped serving, since it is in the wrong one.
	var named, others []string
	for _, address := range n.seeds {
		if greetings[address].Cluster == "" {
			others = append(others, address)
		} else if named = append(named, address); !n.learn(greetings[address]) {
			return fmt.Errorf("%s and %s are nodes of different clusters; one of them may have been started on an empty directory without --join", named[0], address)
		}
	}
	n.seeds = slices.Concat(named, others)
	return nil
}

// dialError returns the error for dials that have all failed.
func dialError(current string, failures []error) (all error) {
	for _, err := range failures {
		// Retrying cures neither refusal. But whatever now listens at another node's old address must not end the wait for the current node.
		if refusal, ok := errors.AsType[*wire.Refusal](err); ok && (current == "" || refusal.Address == current) &&
			(errors.Is(err, errs.ErrDenied) || errors.Is(err, errors.ErrUnsupported)) {
			return fmt.Errorf("%s: %w", refusal.Address, refusal.Cause)
		}
		all = wire.AppendError(all, err)
	}
	return all
}
