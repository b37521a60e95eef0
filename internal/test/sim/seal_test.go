package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// Luck almost never puts an append between the seal of its log and the layout that closes it.
func TestAnAppendJustAfterTheSealIsNotAcknowledged(t *testing.T) {
	const seedsToTry = 10
	raced := false
	for seed := uint64(1); !raced && !t.Failed(); seed++ {
		if seed > seedsToTry {
			t.Fatal("each manager gave up before its log was sealed")
		}
		simulate(t, seed, 4, func(w *world) { raced = w.appendAfterSeal() })
	}
}

// appendAfterSeal reports whether the manager was still waiting for the append.
func (w *world) appendAfterSeal() (raced bool) {
	for _, p := range w.nodes() {
		p.startClients(workload{clientsPerNode: 1, rowsPerTable: contended.rowsPerTable, think: contended.think})
	}
	leader := w.head.CurrentLeader()
	late := w.catch(func(c *call) bool {
		c.held = c.method == appendCall && !slices.Contains([]layout.NodeID{c.from.id, c.to}, leader)
		return c.held
	})
	w.cut(late.from.id, leader)
	w.cut(late.from.id, metadata)
	seal := w.catch(func(c *call) bool { return c.method == sealCall && c.to == late.to && !w.head.IsUp(late.from.id) })
	w.await("the seal", func() bool { return seal.ended })

	raced = !late.ended
	// Only the log can then save a commit that the manager has acknowledged.
	w.trap = func(c *call) { c.held = c.method == applyCall && c.from == late.from }
	w.deliver(late)
	w.runFor(time.Second)
	w.trap = nil
	w.repair()
	w.verify()
	return raced
}

// catch runs until a call sets out that matches.
func (w *world) catch(matches func(*call) bool) (caught *call) {
	w.trap = func(c *call) {
		if matches(c) {
			caught, w.trap = c, nil
		}
	}
	w.await("a call to catch", func() bool { return caught != nil })
	return caught
}
