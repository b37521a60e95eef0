package main

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

// asKivi makes the test binary the program, for a while.
const asKivi = "KIVI_TEST_AS_PROGRAM"

func TestMain(m *testing.M) {
	if os.Getenv(asKivi) != "" {
		time.AfterFunc(3*time.Minute, func() { os.Exit(exitFailure) })
		main()
	}
	os.Exit(m.Run())
}

func TestLocalNodesComeAndGoWithTheLoad(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	t.Setenv(asKivi, "1")
	program, err := os.Executable()
	check.OK(t, err)
	// A shell would make more than one argument of this.
	first, nodes := t.TempDir(), filepath.Join(t.TempDir(), "a b; $c")
	t.Cleanup(func() { killAll(nodes) })

	var busy atomic.Bool
	var used atomic.Int64
	ctx = config.WithOverride(ctx, func(s *config.Settings) {
		s.BalancePace, s.Scaling.Soon, s.Scaling.Late, s.Scaling.Low, s.Scaling.High = 50*time.Millisecond, 2, 2, 1e3, 1e4
		s.CPUTime = func() time.Duration {
			if busy.Load() {
				return time.Duration(used.Add(int64(100 * time.Hour)))
			}
			// A counter that falls takes its rate down at once.
			return 0
		}
	})
	node, err := server.Start(ctx, server.Options{Dir: first, Listen: "127.0.0.1:0", MaxNodes: 2, ScaleCommand: []string{program, "local-nodes", "--dir", nodes}})
	check.OK(t, err)
	defer func() { check.OK(t, node.Close()) }()
	db := scheme + node.Addr()
	await := func(what string) {
		for !slices.ContainsFunc(decode[balancerReport](t, "balancer", "--db", db).Recent, func(a actionReport) bool { return a.What == what && a.Failure == "" }) {
			if time.Sleep(50 * time.Millisecond); ctx.Err() != nil {
				t.Fatalf("the balancer does not %s:\n%s", what, exits(t, exitOK, "balancer", "--db", db))
			}
		}
	}

	busy.Store(true)
	await("add a node")
	cluster := decode[clusterReport](t, "nodes", "--db", db)
	check.Equal(t, len(cluster.Nodes), 2)
	second := cluster.Nodes[1].Address
	contains(t, exits(t, exitFailure, "local-nodes", "--dir", nodes, "in", second), "kivi drain")
	contains(t, exits(t, exitFailure, "local-nodes", "--dir", nodes, "in", node.Addr()), "no node that was started")
	contains(t, exits(t, exitOK, "balancer", "pause", "--db", db), "add a node: ", "The balancer is paused")
	contains(t, exits(t, exitOK, "balancer", "resume", "--db", db), "The balancer is on")

	busy.Store(false)
	await("drain and remove node 2")
	left, err := os.ReadDir(nodes)
	check.OK(t, err)
	check.Equal(t, len(left), 0)
	contains(t, exits(t, exitOK, "nodes", "--db", db), "drained", "Every node is up")
	contains(t, exits(t, exitOK, "drain", second, "--db", db), "can be switched off")
	contains(t, exits(t, exitFailure, "drain", node.Addr(), "--db", db), "no other is up")
	check.OK(t, node.DB().View(ctx, func(*kivi.Txn) error { return nil }))
}

// killAll ends the nodes that a failed test has left in a folder.
func killAll(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		text, _ := os.ReadFile(filepath.Join(dir, entry.Name(), "pid"))
		if pid, err := strconv.Atoi(string(text)); err == nil {
			if process, err := os.FindProcess(pid); err == nil {
				_ = process.Kill()
			}
		}
	}
}

func TestWrongScalingOptions(t *testing.T) {
	for want, flags := range map[string][]string{
		"need a --scale-command": {"--max-nodes", "2"},
		"needs --max-nodes":      {"--scale-command", "go"},
		"is one program":         {"--scale-command", "kivi local-nodes", "--max-nodes", "2"},
	} {
		contains(t, exits(t, exitFailure, append([]string{"serve", "--dir", t.TempDir(), "--listen", "127.0.0.1:0"}, flags...)...), want)
	}
}
