package server

import (
	"runtime"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// usageMeter measures the load of a whole node, for the balancer.
type usageMeter struct {
	mu               sync.Mutex
	cpu, read, calls loadstats.Rate
}

func (m *usageMeter) measure(n *Node) backend.Usage {
	now, conns := time.Now(), n.conns.stats()
	writes, pages := n.store.CachedBytes()
	u := backend.Usage{
		Cores: runtime.GOMAXPROCS(0), Quota: n.settings.Container.Cores, Cached: writes + pages, Budget: n.settings.MemoryBytes,
		Clients: conns.clients, Transactions: conns.transactions, Received: n.mover.Received(), Copies: n.store.Copies(now),
	}
	for _, one := range u.Copies {
		u.Work += one.Load.Reads + one.Load.Writes
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	u.CPU = m.cpu.Of(int64(n.settings.CPUTime()), now) / float64(time.Second)
	u.Read, u.Calls = m.read.Of(n.store.BytesRead(), now), m.calls.Of(conns.calls, now)
	return u
}

// referrals has the balancer's request to send clients to another node. A new request replaces what is left of the last.
type referrals struct {
	mu   sync.Mutex
	left backend.Referral
}

func (r *referrals) set(order backend.Referral) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.left = order
}

// next returns the node that a client should use from now on, or zero for this node. Only a ping counts against
// the balancer's request, since a client pings on just one of its connections.
func (r *referrals) next(l *layout.Layout, self layout.NodeID, client wire.ClientID, ping bool) layout.NodeID {
	if l.Node(self).Stage != layout.Working {
		if working := l.Working(); len(working) > 0 {
			return working[uint64(client>>1)%uint64(len(working))]
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if ping && r.left.Clients > 0 && l.IsUp(r.left.To) {
		r.left.Clients--
		return r.left.To
	}
	return 0
}
