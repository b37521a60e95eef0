package server

import (
	"sync"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// referrals is the clients that the balancer wants elsewhere. A newer order replaces what is left of the last.
type referrals struct {
	mu   sync.Mutex
	left backend.Referral
}

func (c *cluster) Refer(r backend.Referral) {
	c.referrals.mu.Lock()
	defer c.referrals.mu.Unlock()
	c.referrals.left = r
}

// referral returns the node that a client should use from now on, or zero for this one.
// Only a ping uses up an order of the balancer, since a client makes those on just one connection.
func (c *cluster) referral(l *layout.Layout, client wire.ClientID, ping bool) layout.NodeID {
	if l.Node(c.self).Stage != layout.Working {
		if working := l.Working(); len(working) > 0 {
			return working[uint64(client>>1)%uint64(len(working))]
		}
	}
	c.referrals.mu.Lock()
	defer c.referrals.mu.Unlock()
	if r := &c.referrals.left; ping && r.Clients > 0 && l.IsUp(r.To) {
		r.Clients--
		return r.To
	}
	return 0
}
