package leader

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// full answers reads and refuses writes, as an etcd does that is over its quota.
type full struct {
	memmeta.Store
	refused int
}

func (f *full) refuse() error {
	f.refused++
	time.Sleep(time.Millisecond)
	return errors.New("database space exceeded")
}

func (f *full) Swap(context.Context, layout.Revision, []layout.Record) error { return f.refuse() }

func (f *full) SwapLease(context.Context, []byte, []byte) error { return f.refuse() }

func TestWritesThatAreRefusedArePacedAndLoggedOnce(t *testing.T) {
	for name, try := range map[string]func(context.Context, Config){
		"taking the lease":   func(ctx context.Context, c Config) { New(c).Run(ctx) },
		"renewing the lease": func(ctx context.Context, c Config) { newTerm(&c, nil).keepRenewing(ctx) },
		"changing the layout": func(ctx context.Context, c Config) {
			_ = newLeader(ctx, &c, newTerm(&c, nil), c.Node).takeOver()
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const beats = 100
				ctx, cancel := context.WithTimeout(t.Context(), beats*tick)
				defer cancel()
				var log strings.Builder
				shared := new(full)
				try(ctx, Config{
					Timing: Timing{Lease: lease, Beat: tick}, Node: layout.FirstNode, Shared: shared, Layouts: layout.NewKeeper(shared, func(*layout.Layout) {}),
					Now: time.Now, StandaloneCeiling: func() mvcc.Timestamp { return 0 }, Logger: slog.New(slog.NewTextHandler(&log, nil)),
				})
				if shared.refused < beats/2 || shared.refused > 2*beats {
					t.Errorf("%d writes were tried in %d beats", shared.refused, beats)
				}
				check.Equal(t, strings.Count(log.String(), "database space exceeded"), 1)
			})
		})
	}
}
