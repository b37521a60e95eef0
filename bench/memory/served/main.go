//go:build linux

// Command served prints the peak resident memory of a node under 256 MiB, whose clients make twelve puts of 30 MB at once, and then gets,
// scans, parameters and loads of that size.
//
//	go -C bench run ./memory/served requests      through one node
//	go -C bench run ./memory/served replicated    through both nodes of a cluster with two copies; the first is measured
package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/memory/peak"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/tools/cli"
	"github.com/kivi-engine/kivi/server"
)

// callersCommand is the first argument of the process that calls a node. Its memory is not measured.
const callersCommand = "callers"

var replicasOf = map[string]int{"requests": 1, "replicated": 2}

func main() {
	var err error
	switch {
	case len(os.Args) > 2 && os.Args[1] == callersCommand:
		err = runCallers(context.Background(), os.Args[2], os.Args[3:])
	case len(os.Args) == 2 && replicasOf[os.Args[1]] > 0:
		err = peak.Scenario{Budget: 256 << 20, Run: func(s *peak.Store) error { return serveCallers(s, replicasOf[os.Args[1]]) }}.Measure()
	default:
		fmt.Fprintln(os.Stderr, "usage: served requests|replicated")
		os.Exit(2)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "served:", err)
		os.Exit(1)
	}
}

// serveCallers serves the store to another process, which makes each call that it is sent, and also runs the replica if there is one.
func serveCallers(s *peak.Store, replicas int) (err error) {
	if err, s.DB = s.Close(), nil; err != nil {
		return err
	}
	// As in kivi serve.
	cli.LimitMemory(s.Budget)
	node, err := server.Start(s.Ctx, server.Options{Dir: s.Dir, Listen: "127.0.0.1:0", MemoryBytes: s.Budget, Replicas: replicas})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	child := exec.CommandContext(s.Ctx, "/proc/self/exe", callersCommand, node.Addr())
	if child.Stderr = os.Stderr; replicas > 1 {
		child.Args = append(child.Args, filepath.Join(s.Dir, "replica"))
	}
	orders, ordersErr := child.StdinPipe()
	answers, answersErr := child.StdoutPipe()
	if err := errors.Join(ordersErr, answersErr, child.Start()); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, orders.Close(), child.Wait()) }()
	for _, call := range peak.LargeCalls {
		s.Phase(call.Name, func() error {
			_, sendErr := fmt.Fprintln(orders, call.Name)
			_, err := io.ReadFull(answers, make([]byte, 1))
			return errors.Join(sendErr, err)
		})
	}
	s.Phase("compact", func() error { return node.DB().Compact(s.Ctx) })
	return s.Err
}

// runCallers is that other process. It prints an empty line after each call.
func runCallers(ctx context.Context, address string, replicaDirs []string) (err error) {
	addresses := []string{address}
	for _, dir := range replicaDirs {
		node, startErr := server.Start(ctx, server.Options{Dir: dir, Listen: "127.0.0.1:0", Join: address})
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		addresses = append(addresses, node.Addr())
	}
	var dbs []*kivi.DB
	for _, address := range addresses {
		db, dialErr := client.Dial(ctx, address, client.Options{})
		if dialErr != nil {
			return dialErr
		}
		defer func() { err = errors.Join(err, db.Close()) }()
		dbs = append(dbs, db)
	}
	data := peak.LargeValue()
	for orders := bufio.NewScanner(os.Stdin); orders.Scan(); fmt.Println() {
		named := func(call peak.LargeCall) bool { return call.Name == orders.Text() }
		if err := peak.LargeCalls[slices.IndexFunc(peak.LargeCalls, named)].AtOnce(ctx, data, dbs...); err != nil {
			return err
		}
	}
	return nil
}
