package harness

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/server"
)

const anyPort = "127.0.0.1:0"

// member is a node, or the embedded store.
type member struct {
	dir      string
	disk     *disk
	override func(*config.Settings)
	// address stays the same across restarts, if it can.
	address string
	// node is nil while it is down. Background work may look while it is being stopped.
	node     atomic.Pointer[server.Node]
	controls config.Controls
}

func (m *member) serve(ctx context.Context, join string) error {
	ctx = config.WithOverride(ctx, m.override)
	node, err := server.Start(ctx, server.Options{Dir: m.dir, Listen: cmp.Or(m.address, anyPort), Join: join})
	if isTaken(err) && m.address != "" {
		node, err = server.Start(ctx, server.Options{Dir: m.dir, Listen: anyPort, Join: join})
	}
	if err == nil {
		m.address = node.Addr()
		m.node.Store(node)
	}
	return err
}

// isTaken reports whether another socket got a node's port while the node was down.
func isTaken(err error) bool {
	failed, ok := errors.AsType[*net.OpError](err)
	return ok && failed.Op == "listen"
}

func (m *member) stop() error {
	if node := m.node.Swap(nil); node != nil {
		return node.Close()
	}
	return nil
}

// restorePower leaves on the disk only what was durable.
func (m *member) restorePower() {
	m.disk.ResetToSyncedState()
	setPower(powered, m)
}
