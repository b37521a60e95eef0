package server

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/store/catalog"
)

// checkUpgrade returns an error if a node of another protocol version still runs in the cluster of a directory that is about to be
// upgraded. The two could not work together, and after the upgrade the earlier release could not take the directory back.
func (n *Node) checkUpgrade(ctx context.Context, identity catalog.Identity, join string) error {
	p := prober{localNode: &localNode{address: n.address, certs: n.certs, network: n.network}}
	for _, s := range p.probe(ctx, withMembers(splitAddresses(join), identity)) {
		if s.refused() && errors.Is(s.err, errors.ErrUnsupported) {
			return fmt.Errorf("it was not upgraded; stop every node of the earlier release first: %w", s.err)
		}
	}
	return ctx.Err()
}
