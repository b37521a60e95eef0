//go:build unix

package chaos

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
)

const (
	copies = 2
	// patience bounds what must happen in the end, however loaded the machine is.
	patience = time.Minute
)

var allNodes = []party{0, 1, 2}

// cluster is three node processes behind their proxies.
type cluster struct {
	network
	dir string
	// fail ends the run with a cause.
	fail      context.CancelCauseFunc
	logs      [nodeCount]*logFile
	processes [nodeCount]atomic.Pointer[process]
}

// form starts the nodes one after the other.
func (c *cluster) form(ctx context.Context) (err error) {
	c.dialler = c.findDialler
	c.target = func(node party) (string, bool) {
		if p := c.process(node); p != nil {
			return p.address()
		}
		return "", false
	}
	if err := c.open(ctx); err != nil {
		return err
	}
	for _, node := range allNodes {
		if c.logs[node], err = createLog(filepath.Join(c.dir, fmt.Sprintf("node%d.log", node+1))); err != nil {
			return err
		}
		if err := c.start(ctx, node); err != nil {
			return err
		}
	}
	_, err = c.awaitWhole(ctx)
	return err
}

func (c *cluster) dirOf(node party) string {
	return filepath.Join(c.dir, fmt.Sprint("node", int(node)+1))
}

func (c *cluster) process(node party) *process { return c.processes[node].Load() }

// start runs some nodes, all with the same list to join, and waits until they take requests.
func (c *cluster) start(ctx context.Context, nodes ...party) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, node := range nodes {
		p, err := spawn(c.logs[node], c.dirOf(node), c.address(node), c.addressesFrom(0))
		if err != nil {
			return err
		}
		c.processes[node].Store(p)
		go func() {
			if <-p.gone; !p.doomed.Load() {
				c.fail(fmt.Errorf("%v ended by itself: %w", node, p.exit))
			}
		}()
		port, err := ask[int](ctx, p, "Port", none{})
		if err != nil {
			return fmt.Errorf("opening %v: %w", node, err)
		}
		p.port.Store(int64(port))
	}
	for _, node := range nodes {
		if _, err := ask[none](ctx, c.process(node), "AwaitStart", none{}); err != nil {
			return fmt.Errorf("starting %v: %w", node, err)
		}
	}
	return nil
}

// stop sends some nodes a signal, and waits until they are gone.
func (c *cluster) stop(ctx context.Context, s syscall.Signal, nodes ...party) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, node := range nodes {
		c.process(node).end(s)
	}
	for _, node := range nodes {
		if err := c.process(node).awaitEnd(ctx); err != nil {
			return fmt.Errorf("%v was sent the signal %q, but %w", node, s, err)
		}
	}
	return nil
}

// dismantle ends every process. After a failure, each first writes its goroutines to its log.
func (c *cluster) dismantle(failed bool) {
	for _, node := range allNodes {
		if p := c.process(node); p != nil && failed {
			p.end(syscall.SIGQUIT)
			p.signal(syscall.SIGCONT)
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	for _, node := range allNodes {
		if p := c.process(node); p != nil {
			if !failed || p.awaitEnd(ctx) != nil {
				p.end(syscall.SIGKILL)
			}
			<-p.gone
		}
		_ = c.logs[node].Close()
	}
}

// findDialler asks every process whether it has a socket. That works for any protocol, etcd's too.
func (c *cluster) findDialler(ctx context.Context, s Socket) (party, bool) {
	if s.isOwn() {
		return clients, true
	}
	const nobody party = -1
	answers := make(chan party, nodeCount)
	for _, node := range allNodes {
		go func() {
			answer := nobody
			if p := c.process(node); p != nil {
				if owns, _ := ask[bool](ctx, p, "Owns", s); owns {
					answer = node
				}
			}
			answers <- answer
		}()
	}
	for range allNodes {
		if node := <-answers; node != nobody {
			return node, true
		}
	}
	return nobody, false
}

// dial returns a client that knows every node, and begins with one of them.
func (c *cluster) dial(ctx context.Context, home party) (*kivi.DB, error) {
	return client.Dial(ctx, c.addressesFrom(home), client.Options{})
}

func (c *cluster) addressesFrom(first party) string {
	var addresses []string
	for i := range party(nodeCount) {
		addresses = append(addresses, c.address((first+i)%nodeCount))
	}
	return strings.Join(addresses, ",")
}

// report returns what a node says of the members, in the order of their addresses. Those that wiped nodes have replaced must be drained.
func (c *cluster) report(ctx context.Context, asked party) (kivi.NodesReport, error) {
	report, err := ask[kivi.NodesReport](ctx, c.process(asked), "Nodes", none{})
	if err != nil {
		return report, fmt.Errorf("%v: %w", asked, err)
	}
	listed := slices.DeleteFunc(slices.Clone(report.Nodes), func(n kivi.Node) bool { return n.State == "drained" && n.Address == "" })
	var members []kivi.Node
	for _, node := range allNodes {
		if i := slices.IndexFunc(listed, func(n kivi.Node) bool { return n.Address == c.address(node) }); i >= 0 {
			members = append(members, listed[i])
		}
	}
	if len(members) != nodeCount || len(listed) != nodeCount {
		return report, fmt.Errorf("%v reports %+v", asked, report)
	}
	report.Nodes = members
	return report, nil
}

// eventually repeats try until it succeeds, and otherwise returns its last error.
func eventually(ctx context.Context, what string, try func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		err := try(ctx)
		if err == nil {
			return nil
		}
		if !sleep(ctx, 50*time.Millisecond) {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
}

// awaitWhole waits until every node says that all are up and vote, that no copy is missing, and that the same one leads.
func (c *cluster) awaitWhole(ctx context.Context) (leader party, _ error) {
	err := eventually(ctx, "a whole cluster", func(ctx context.Context) error {
		for _, node := range allNodes {
			report, err := c.report(ctx, node)
			if err != nil {
				return err
			}
			leads := party(slices.IndexFunc(report.Nodes, func(n kivi.Node) bool { return n.Leader }))
			ailing := slices.ContainsFunc(report.Nodes, func(n kivi.Node) bool { return n.State != "up" || !n.Voter })
			if ailing || report.Replicas != copies || report.Short+report.Offline > 0 || leads < 0 || node > 0 && leads != leader {
				return fmt.Errorf("%v reports %+v", node, report)
			}
			leader = leads
		}
		return nil
	})
	return leader, err
}

// awaitRebuilt waits until the others have replaced the copies of a node that is down.
func (c *cluster) awaitRebuilt(ctx context.Context, lost party) error {
	return eventually(ctx, "new copies", func(ctx context.Context) error {
		report, err := c.report(ctx, (lost+1)%nodeCount)
		if err == nil && (report.Nodes[lost].State != "down" || report.Short+report.Offline > 0) {
			return fmt.Errorf("the report is %+v", report)
		}
		return err
	})
}
