package server

import (
	"runtime"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
)

// meters is the rates of a whole node.
type meters struct {
	mu               sync.Mutex
	cpu, read, calls loadstats.Rate
}

func (c *cluster) Usage() backend.Usage {
	now, callers := time.Now(), c.gate.census()
	writes, pages := c.store.CachedBytes()
	u := backend.Usage{
		Cores: runtime.GOMAXPROCS(0), Quota: c.settings.Container.Cores, Cached: writes + pages, Budget: c.settings.MemoryBytes,
		Clients: callers.callers, Transactions: callers.transactions, Received: backend.MoveTotals(c.mover.Received()), Copies: c.store.Copies(now),
	}
	for _, one := range u.Copies {
		u.Work += one.Load.Reads + one.Load.Writes
	}
	m := &c.meters
	m.mu.Lock()
	defer m.mu.Unlock()
	u.CPU = m.cpu.Of(int64(c.settings.CPUTime()), now) / float64(time.Second)
	u.Read, u.Calls = m.read.Of(c.store.BytesRead(), now), m.calls.Of(callers.calls, now)
	return u
}
