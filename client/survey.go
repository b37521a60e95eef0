package client

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// survey greets all the addresses that the client was given, and binds the client to their cluster.
// It fails if they are of several. The addresses that have answered are tried first from then on.
func (n *nodes) survey(ctx context.Context) error {
	if len(n.seeds) == 1 {
		return nil
	}
	greetings, failures := n.greetSeeds(ctx)
	if len(greetings) == 0 {
		return explain("", failures)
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

// greetSeeds returns once every address has answered or failed, or a head start after the first answer.
func (n *nodes) greetSeeds(ctx context.Context) (greetings map[string]wire.Greeting, failures []error) {
	type answer struct {
		address  string
		greeting wire.Greeting
		err      error
	}
	ctx, cancel := context.WithCancel(wire.Over(ctx, n.network))
	defer cancel()
	answers := make(chan answer, len(n.seeds))
	for _, address := range n.seeds {
		go func() {
			c, err := wire.Dial(ctx, address, n.tls, n.hello)
			if err != nil {
				answers <- answer{err: err}
				return
			}
			c.Close()
			answers <- answer{address: address, greeting: c.Greeting}
		}()
	}
	greetings = map[string]wire.Greeting{}
	for range n.seeds {
		a := <-answers
		if a.err != nil {
			failures = append(failures, a.err)
			continue
		}
		greetings[a.address] = a.greeting
		defer time.AfterFunc(headStart, cancel).Stop()
	}
	return greetings, failures
}
