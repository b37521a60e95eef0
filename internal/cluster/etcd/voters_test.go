package etcd

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"go.etcd.io/etcd/server/v3/storage/datadir"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestOneVoterStaysUntilTwoMoreAnswer(t *testing.T) {
	c := newTestCluster(t, 3)
	c.stop(3)
	check.Equal(t, c.runRound().List().Voters, []layout.NodeID{1})
	check.Equal(t, c.at(2).Status(), MemberStatus{})
	c.start(3)
	check.Equal(t, c.runRound().List().Voters, []layout.NodeID{1, 2, 3})
}

func TestGrowingHealsAfterACrash(t *testing.T) {
	// Both learners have started, and so many are promoted when every node stops.
	for promoted, name := range []string{"before a promotion", "between the promotions"} {
		t.Run(name, func(t *testing.T) {
			c := newTestCluster(t, 3)
			var taken sync.Map
			cut := errors.New("the power is cut")
			c.offered = func(to layout.NodeID, offer Offer) error {
				taken.Store(to, offer)
				_, second := taken.Load(layout.NodeID(2))
				if _, third := taken.Load(layout.NodeID(3)); second && third {
					return cut
				}
				return nil
			}
			c.eventually(func() error {
				taken.Clear()
				if err := c.at(1).manager.RunRound(c.ctx); !errors.Is(err, cut) {
					return fmt.Errorf("the round ended with %w", err)
				}
				return nil
			})
			if promoted == 1 {
				r := round{VoterManager: c.at(1).manager, instance: c.at(1).instance.Load()}
				check.OK(t, r.promote(c.ctx, c.at(2).instance.Load().server.MemberID()))
			}
			c.offered = nil
			for id := range layout.NodeID(3) {
				c.stop(id + 1)
			}
			for id := range layout.NodeID(3) {
				c.start(id + 1)
			}
			c.runRoundsUntil(1, 2, 3)

			// An offer from before must not wipe a voter.
			late, _ := taken.Load(layout.NodeID(3))
			check.Is(t, c.at(3).Accept(c.ctx, late.(Offer)), errOldOffer)
			c.stop(1)
			c.edit(3, func(*layout.Head) {})
		})
	}
}

func TestAVoterThatStaysDownIsReplaced(t *testing.T) {
	c := newTestCluster(t, 4)
	c.runRoundsUntil(1, 2, 3)
	c.stop(2)
	c.edit(4, func(head *layout.Head) { head.Nodes[1].Down = true })
	c.runRound()
	check.Equal(t, c.runRound().List().Voters, []layout.NodeID{1, 2, 3})

	// It is overdue, but no node is up to replace it.
	c.edit(4, func(head *layout.Head) { head.Nodes[3].Down = true })
	for _, s := range c.running() {
		s.manager.maxAbsence = 0
	}
	c.runRound()
	check.Equal(t, c.runRound().List().Voters, []layout.NodeID{1, 2, 3})

	c.edit(4, func(head *layout.Head) { head.Nodes[3].Down = false })
	c.runRoundsUntil(1, 3, 4)
	c.start(2)
	c.awaitNoMember(2)
}

func TestALeaderThatIsDownIsReplaced(t *testing.T) {
	c := newTestCluster(t, 4)
	for _, s := range c.running() {
		s.manager.maxAbsence = 0
	}
	c.runRoundsUntil(1, 2, 3)
	c.edit(4, func(head *layout.Head) { head.Nodes[0].Down = true })
	c.runRoundsUntil(2, 3, 4)
	c.awaitNoMember(1)
}

func TestAFailedEtcdLeavesTheProcessAndItsNodeRunning(t *testing.T) {
	c := newTestCluster(t, 3)
	leader := c.runRoundsUntil(1, 2, 3)
	id := leader.config.Self
	// Its log can't go on to another file.
	check.OK(t, os.RemoveAll(datadir.ToWALDir(leader.instance.Load().dir)))
	for leader.Failure() == nil {
		c.edit(id, func(*layout.Head) {}, layout.Record{Key: "ballast", Value: make([]byte, 300<<10)})
	}
	check.Is(t, leader.Failure(), errFailed, "no such file")
	c.edit(id, func(*layout.Head) {})

	c.stop(id)
	c.start(id)
	c.eventually(func() error {
		c.runRound()
		_, err := c.at(id).Lease(c.ctx)
		return err
	})
}

func TestAStrangerAtAnOldAddressStopsNobody(t *testing.T) {
	c := newTestCluster(t, 3)
	c.runRoundsUntil(1, 2, 3)
	c.stop(3)
	var posts, gets atomic.Int64
	stranger := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			posts.Add(1)
			w.WriteHeader(http.StatusForbidden)
		} else {
			gets.Add(1)
			w.WriteHeader(http.StatusGone)
		}
	}))
	defer stranger.Close()
	c.mu.Lock()
	c.addresses[3] = stranger.Listener.Addr().String()
	c.mu.Unlock()
	c.eventually(func() error {
		check.OK(t, errors.Join(c.at(1).Failure(), c.at(2).Failure()))
		if posts.Load() < 8 || gets.Load() < 8 {
			return errors.New("the stranger has hardly been called")
		}
		return nil
	})
	c.edit(1, func(*layout.Head) {})
}

// The leader must dial a member to send it a snapshot, and here has no quorum without it.
func TestAMemberFarBehindCatchesUpAtANewAddress(t *testing.T) {
	c := newTestCluster(t, 3)
	c.outrunLog()
	c.runRoundsUntil(1, 2, 3)
	c.stop(3)
	c.outrunLog()
	c.stop(2)
	c.start(3)
	c.edit(3, func(*layout.Head) {})
}

func TestALoneVoterStartsAgainAfterManyWrites(t *testing.T) {
	c := newTestCluster(t, 1)
	for range 3 {
		c.outrunLog()
		c.stop(1)
		c.start(1)
		c.edit(1, func(*layout.Head) {})
		check.OK(t, c.at(1).Failure())
	}
}

func TestADrainBesideADeadVoterKeepsTheQuorum(t *testing.T) {
	c := newTestCluster(t, 4)
	c.runRoundsUntil(1, 2, 3)
	c.stop(2)
	c.edit(1, func(head *layout.Head) { head.Nodes[1].Down, head.Nodes[2].Stage = true, layout.Draining })
	c.runRoundsUntil(1)
	c.stop(3)
	c.edit(1, func(*layout.Head) {})
}
