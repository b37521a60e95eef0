package testbed

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/server"
)

func (b *Testbed) start(ctx context.Context, nodes int) (err error) {
	if b.dir, err = os.MkdirTemp("", "kivi-bench-"); err != nil {
		return err
	}
	for range nodes {
		if _, err := b.AddNode(ctx); err != nil {
			return err
		}
	}
	return b.Reconnect(ctx)
}

// describeCluster counts the user's nodes, whose machines the report knows nothing of. An embedded store has none.
func (b *Testbed) describeCluster(ctx context.Context) error {
	cluster, err := b.DB().Nodes(ctx)
	for _, n := range cluster.Nodes {
		if n.Address != "" && n.State != "down" && n.State != "drained" {
			b.Report.Settings.Nodes++
			b.Report.Hardware.ClientsOnly = true
		}
	}
	return err
}

// AddNode starts a node of the benchmark's own cluster, and returns its address.
func (b *Testbed) AddNode(ctx context.Context) (string, error) {
	dir, err := os.MkdirTemp(b.dir, "node-")
	if err != nil {
		return "", err
	}
	options := server.Options{Dir: dir, Listen: "127.0.0.1:0", MemoryBytes: NodeMemoryBytes}
	if len(b.nodes) > 0 {
		options.Join = b.nodes[0].Addr()
	}
	node, err := server.Start(ctx, options)
	if err != nil {
		return "", fmt.Errorf("starting node %d: %w", len(b.nodes)+1, err)
	}
	b.nodes = append(b.nodes, node)
	return node.Addr(), nil
}

// StopNode switches a node off.
func (b *Testbed) StopNode(address string) error {
	i := slices.IndexFunc(b.nodes, func(n *server.Node) bool { return n.Addr() == address })
	node := b.nodes[i]
	b.nodes = slices.Delete(b.nodes, i, i+1)
	return node.Close()
}

func (b *Testbed) stopNodes() (err error) {
	for _, node := range slices.Backward(b.nodes) {
		err = errors.Join(err, node.Close())
	}
	return err
}

// Reconnect lets every client see what any of them has committed. No load may be running.
func (b *Testbed) Reconnect(ctx context.Context) error {
	if !b.Owned() {
		return nil
	}
	if err := b.disconnect(); err != nil {
		return err
	}
	for _, node := range b.nodes {
		db, err := client.Dial(ctx, node.Addr(), client.Options{})
		if err != nil {
			return err
		}
		b.dbs = append(b.dbs, db)
	}
	return nil
}

func (b *Testbed) disconnect() (err error) {
	for _, db := range b.dbs {
		err = errors.Join(err, db.Close())
	}
	b.dbs = nil
	return err
}
