package reshape

import (
	"context"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/testbed"
)

func TestReadsGoOnWhileWritesAreStopped(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err := testbed.Run(ctx, "test", testbed.Options{Clients: 1}, 1, func(s *testbed.Testbed) error {
		return eachSize(ctx, s, []int64{100}, func(s *subject) error {
			baseline := &trial{stopsWrites: true}
			s.writes.Lock()
			return baseline.Drive(ctx, during, s.load(baseline, 5000), func() (err error) {
				defer s.writes.Unlock()
				for err == nil && baseline.Result().Phase(during).Transactions < 50 {
					err = wait.Sleep(ctx, time.Millisecond)
				}
				return err
			})
		})
	})
	check.OK(t, err)
}
