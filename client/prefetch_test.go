package client

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestPrefetchSavesRoundTrips(t *testing.T) {
	// A node of an earlier release brings no further row.
	for further, want := range map[int]int64{0: 6, 2: 2, 100: 1} {
		var trips atomic.Int64
		mux := wire.Mux[*mockSession]{}
		wire.Handle(mux, wire.Get, auth.Read, func(_ *mockSession, _ context.Context, step wire.Step) (outcome wire.Outcome, _ error) {
			trips.Add(1)
			for range step.Ahead.All() {
				if len(outcome.Ahead) < further {
					outcome.Ahead = append(outcome.Ahead, nil)
				}
			}
			return outcome, nil
		})
		node := serveMock(t, mux, &wire.Greeting{Cluster: "prefetch", Serving: true})
		tx, err := connected(t, defaultTiming, node.address).Begin(t.Context(), backend.TxnOptions{Deferred: true, ReadOnly: true})
		check.OK(t, err)
		table := row.NewFormat(&schema.Table{ID: 1})
		for k := range byte(6) {
			tx.(backend.Prefetcher).Prefetch(table, []byte{k})
		}
		for k := range byte(6) {
			_, err := tx.Get(table, []byte{k}, false)
			check.OK(t, err)
		}
		tx.Rollback()
		check.Equal(t, trips.Load(), want)
	}
}
