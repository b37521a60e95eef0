package site

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/server"
)

func (s *Site) start(ctx context.Context, nodes int) (err error) {
	if s.dir, err = os.MkdirTemp("", "kivi-bench-"); err != nil {
		return err
	}
	for range nodes {
		if _, err := s.AddNode(ctx); err != nil {
			return err
		}
	}
	return s.Reconnect(ctx)
}

// describeCluster counts the user's nodes, whose machines the report knows nothing of. An embedded store has none.
func (s *Site) describeCluster(ctx context.Context) error {
	cluster, err := s.DB().Nodes(ctx)
	for _, n := range cluster.Nodes {
		if n.Address != "" && n.State != "down" && n.State != "drained" {
			s.Report.Settings.Nodes++
			s.Report.Hardware.ClientsOnly = true
		}
	}
	return err
}

// AddNode starts a node of the benchmark's own cluster, and returns its address.
func (s *Site) AddNode(ctx context.Context) (string, error) {
	dir, err := os.MkdirTemp(s.dir, "node-")
	if err != nil {
		return "", err
	}
	options := server.Options{Dir: dir, Listen: "127.0.0.1:0", MemoryBytes: NodeMemoryBytes}
	if len(s.nodes) > 0 {
		options.Join = s.nodes[0].Addr()
	}
	node, err := server.Start(ctx, options)
	if err != nil {
		return "", fmt.Errorf("starting node %d: %w", len(s.nodes)+1, err)
	}
	s.nodes = append(s.nodes, node)
	return node.Addr(), nil
}

// StopNode switches a node off.
func (s *Site) StopNode(address string) error {
	i := slices.IndexFunc(s.nodes, func(n *server.Node) bool { return n.Addr() == address })
	node := s.nodes[i]
	s.nodes = slices.Delete(s.nodes, i, i+1)
	return node.Close()
}

func (s *Site) stopNodes() (err error) {
	for _, node := range slices.Backward(s.nodes) {
		err = errors.Join(err, node.Close())
	}
	return err
}

// Reconnect lets every client see what any of them has committed. No load may be running.
func (s *Site) Reconnect(ctx context.Context) error {
	if !s.Owned() {
		return nil
	}
	if err := s.disconnect(); err != nil {
		return err
	}
	for _, node := range s.nodes {
		db, err := client.Dial(ctx, node.Addr(), client.Options{})
		if err != nil {
			return err
		}
		s.dbs = append(s.dbs, db)
	}
	return nil
}

func (s *Site) disconnect() (err error) {
	for _, db := range s.dbs {
		err = errors.Join(err, db.Close())
	}
	s.dbs = nil
	return err
}
