package etcd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// testCluster is Members on loopback, whose VoterManagers act only when a test says so. It is their Nodes.
type testCluster struct {
	*testing.T
	ctx  context.Context
	root string

	mu      sync.Mutex
	members map[layout.NodeID]*testNode
	// addresses outlast the members.
	addresses map[layout.NodeID]string
	// offered, if it is set, follows each offer that was taken, and gives its outcome.
	offered func(layout.NodeID, Offer) error
}

type testNode struct {
	*Member
	manager  *VoterManager
	listener net.Listener
}

// newTestCluster starts so many nodes, of which the first is the only voter.
func newTestCluster(t *testing.T, nodes layout.NodeID) *testCluster {
	t.Parallel()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	c := &testCluster{T: t, ctx: ctx, root: t.TempDir(), members: map[layout.NodeID]*testNode{}, addresses: map[layout.NodeID]string{}}
	head := layout.Head{Revision: 1}
	for id := layout.FirstNode; id <= nodes; id++ {
		c.start(id)
		t.Cleanup(func() { c.stop(id) })
		head.Nodes = append(head.Nodes, layout.Node{ID: id, Address: c.address(id)})
	}
	check.OK(t, c.at(1).Bootstrap(ctx))
	check.OK(t, c.at(1).Swap(ctx, Change{0, recordsOf(head), []byte("first")}))
	return c
}

func recordsOf(head layout.Head) []layout.Record {
	return []layout.Record{{Key: layout.HeadKey, Value: codec.Encode(head)}}
}

func (c *testCluster) at(id layout.NodeID) *testNode {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.members[id]
}

func (c *testCluster) address(id layout.NodeID) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.addresses[id]
}

func (c *testCluster) dir(id layout.NodeID) string { return filepath.Join(c.root, nameOf(id)) }

// start starts a node at a new address.
func (c *testCluster) start(id layout.NodeID) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.OK(c, err)
	member := NewMember(Config{Dir: c.dir(id), Cluster: c.root, Self: id, Address: c.address, Logger: slog.New(slog.DiscardHandler)})
	c.mu.Lock()
	c.members[id], c.addresses[id] = &testNode{member, NewVoterManager(member, c), listener}, listener.Addr().String()
	c.mu.Unlock()
	_, err = member.Resume(c.ctx)
	check.OK(c, err)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			member.Serve(conn)
		}
	}()
}

// stop stops a node without passing on the lead.
func (c *testCluster) stop(id layout.NodeID) {
	c.mu.Lock()
	s := c.members[id]
	delete(c.members, id)
	c.mu.Unlock()
	if s == nil {
		return
	}
	if m := s.instance.Load(); m != nil {
		m.end(errStopped)
	}
	s.Close()
	_ = s.listener.Close()
}

func (c *testCluster) running() (members []*testNode) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.members {
		members = append(members, s)
	}
	return members
}

func (c *testCluster) Statuses(_ context.Context, ids []layout.NodeID) map[layout.NodeID]MemberStatus {
	statuses := map[layout.NodeID]MemberStatus{}
	for _, id := range ids {
		if s := c.at(id); s != nil {
			statuses[id] = s.Status()
		}
	}
	return statuses
}

func (c *testCluster) Offer(ctx context.Context, to layout.NodeID, offer Offer) error {
	err := c.at(to).Accept(ctx, offer)
	if err == nil && c.offered != nil {
		return c.offered(to, offer)
	}
	return err
}

func (c *testCluster) eventually(try func() error) {
	c.Helper()
	for backoff := new(wait.Backoff); ; {
		err := try()
		if err == nil {
			return
		}
		check.OK(c, backoff.Wait(c.ctx, err))
	}
}

// runRound has the leader run a round to its end, and returns that node.
func (c *testCluster) runRound() (leader *testNode) {
	c.Helper()
	c.eventually(func() (err error) {
		for _, leader = range c.running() {
			if err = leader.manager.RunRound(c.ctx); !errors.Is(err, ErrNotLeader) {
				break
			}
		}
		return err
	})
	return leader
}

// runRoundsUntil runs rounds until the leader has these voters, and no other member.
func (c *testCluster) runRoundsUntil(voters ...layout.NodeID) (leader *testNode) {
	c.Helper()
	c.eventually(func() error {
		leader = c.runRound()
		if got := leader.List().Voters; fmt.Sprint(got) != fmt.Sprint(voters) || len(leader.instance.Load().server.Cluster().Members()) != len(voters) {
			return fmt.Errorf("the voters are %v", got)
		}
		return nil
	})
	return leader
}

// router returns the metadata as a node sees it.
func (c *testCluster) router(id layout.NodeID) *Router {
	return &Router{Own: c.at(id).Member, Others: func() (voters []Voter) {
		for _, s := range c.running() {
			voters = append(voters, s.Member)
		}
		return voters
	}}
}

// edit changes the head through a node, and adds records.
func (c *testCluster) edit(id layout.NodeID, change func(*layout.Head), more ...layout.Record) {
	c.Helper()
	c.eventually(func() error {
		_, head, err := loadAll(c.ctx, c.router(id))
		if err != nil {
			return err
		}
		change(&head)
		head.Revision++
		return c.router(id).Swap(c.ctx, head.Revision-1, append(recordsOf(head), more...))
	})
}

func (c *testCluster) awaitNoMember(id layout.NodeID) {
	c.Helper()
	c.eventually(func() error {
		c.at(id).Observe(c.runRound().List())
		if logs, _ := filepath.Glob(filepath.Join(c.dir(id), "*", "member")); len(logs) > 0 || c.at(id).Status().Member != 0 {
			return os.ErrExist
		}
		return nil
	})
}

// outrunLog writes more entries than etcd keeps in memory.
func (c *testCluster) outrunLog() {
	var writers errgroup.Group
	for range 70 {
		writers.Go(func() (err error) {
			at := c.at(1).instance.Load().store
			for i := 0; i < 10 && err == nil; i++ {
				err = at.retry(c.ctx, func(ctx context.Context) error {
					_, err := at.kv.Put(ctx, "filler", "")
					return err
				})
			}
			return err
		})
	}
	check.OK(c, writers.Wait())
}
