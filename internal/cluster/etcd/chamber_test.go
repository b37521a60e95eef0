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

// chamber is seats on loopback, whose stewards act only when a test says so. It is their Nodes.
type chamber struct {
	*testing.T
	ctx  context.Context
	root string

	mu    sync.Mutex
	seats map[layout.NodeID]*sitter
	// addresses outlast the seats.
	addresses map[layout.NodeID]string
	// offered, if it is set, follows each offer that was taken, and gives its outcome.
	offered func(layout.NodeID, Offer) error
}

type sitter struct {
	*Member
	steward  *Steward
	listener net.Listener
}

// newChamber starts so many nodes, of which the first is the only voter.
func newChamber(t *testing.T, nodes layout.NodeID) *chamber {
	t.Parallel()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	c := &chamber{T: t, ctx: ctx, root: t.TempDir(), seats: map[layout.NodeID]*sitter{}, addresses: map[layout.NodeID]string{}}
	head := layout.Head{Revision: 1}
	for id := layout.FirstNode; id <= nodes; id++ {
		c.start(id)
		t.Cleanup(func() { c.stop(id) })
		head.Nodes = append(head.Nodes, layout.Node{ID: id, Address: c.address(id)})
	}
	check.OK(t, c.at(1).Found(ctx))
	check.OK(t, c.at(1).Swap(ctx, Change{0, recordsOf(head), []byte("first")}))
	return c
}

func recordsOf(head layout.Head) []layout.Record {
	return []layout.Record{{Key: layout.HeadKey, Value: codec.Encode(head)}}
}

func (c *chamber) at(id layout.NodeID) *sitter {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.seats[id]
}

func (c *chamber) address(id layout.NodeID) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.addresses[id]
}

func (c *chamber) dir(id layout.NodeID) string { return filepath.Join(c.root, nameOf(id)) }

// start starts a node at a new address.
func (c *chamber) start(id layout.NodeID) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.OK(c, err)
	seat := NewMember(Config{Dir: c.dir(id), Cluster: c.root, Self: id, Address: c.address, Logger: slog.New(slog.DiscardHandler)})
	c.mu.Lock()
	c.seats[id], c.addresses[id] = &sitter{seat, NewSteward(seat, c), listener}, listener.Addr().String()
	c.mu.Unlock()
	_, err = seat.Resume(c.ctx)
	check.OK(c, err)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			seat.Serve(conn)
		}
	}()
}

// stop stops a node without passing on the lead.
func (c *chamber) stop(id layout.NodeID) {
	c.mu.Lock()
	s := c.seats[id]
	delete(c.seats, id)
	c.mu.Unlock()
	if s == nil {
		return
	}
	if m := s.member.Load(); m != nil {
		m.end(errStopped)
	}
	s.Close()
	_ = s.listener.Close()
}

func (c *chamber) running() (seats []*sitter) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range c.seats {
		seats = append(seats, s)
	}
	return seats
}

func (c *chamber) Standings(_ context.Context, ids []layout.NodeID) map[layout.NodeID]Standing {
	standings := map[layout.NodeID]Standing{}
	for _, id := range ids {
		if s := c.at(id); s != nil {
			standings[id] = s.Standing()
		}
	}
	return standings
}

func (c *chamber) Offer(ctx context.Context, to layout.NodeID, offer Offer) error {
	err := c.at(to).Take(ctx, offer)
	if err == nil && c.offered != nil {
		return c.offered(to, offer)
	}
	return err
}

func (c *chamber) eventually(try func() error) {
	c.Helper()
	for backoff := new(wait.Backoff); ; {
		err := try()
		if err == nil {
			return
		}
		check.OK(c, backoff.Wait(c.ctx, err))
	}
}

// tend has the leader run a round to its end, and returns that node.
func (c *chamber) tend() (leader *sitter) {
	c.Helper()
	c.eventually(func() (err error) {
		for _, leader = range c.running() {
			if err = leader.steward.Tend(c.ctx); !errors.Is(err, ErrNotLeader) {
				break
			}
		}
		return err
	})
	return leader
}

// tendUntil runs rounds until the leader has these voters, and no other member.
func (c *chamber) tendUntil(voters ...layout.NodeID) (leader *sitter) {
	c.Helper()
	c.eventually(func() error {
		leader = c.tend()
		if got := leader.Roster().Voters; fmt.Sprint(got) != fmt.Sprint(voters) || len(leader.member.Load().server.Cluster().Members()) != len(voters) {
			return fmt.Errorf("the voters are %v", got)
		}
		return nil
	})
	return leader
}

// router returns the metadata as a node sees it.
func (c *chamber) router(id layout.NodeID) *Router {
	return &Router{Own: c.at(id).Member, Others: func() (voters []Voter) {
		for _, s := range c.running() {
			voters = append(voters, s.Member)
		}
		return voters
	}}
}

// edit changes the head through a node, and adds records.
func (c *chamber) edit(id layout.NodeID, change func(*layout.Head), more ...layout.Record) {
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

func (c *chamber) awaitVacancy(id layout.NodeID) {
	c.Helper()
	c.eventually(func() error {
		c.at(id).Hear(c.tend().Roster())
		if logs, _ := filepath.Glob(filepath.Join(c.dir(id), "*", "member")); len(logs) > 0 || c.at(id).Standing().Member != 0 {
			return os.ErrExist
		}
		return nil
	})
}

// outrunLog writes more entries than etcd keeps in memory.
func (c *chamber) outrunLog() {
	var writers errgroup.Group
	for range 70 {
		writers.Go(func() (err error) {
			at := c.at(1).member.Load().store
			for i := 0; i < 10 && err == nil; i++ {
				err = at.insist(c.ctx, func(ctx context.Context) error {
					_, err := at.kv.Put(ctx, "filler", "")
					return err
				})
			}
			return err
		})
	}
	check.OK(c, writers.Wait())
}
