package wait

import (
	"cmp"
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// Parallel runs a task for each number below count, on all cores, and takes turns as [Yield] does. It starts no task after one has failed.
func Parallel(ctx context.Context, count int, task func(number int) error) error {
	var next atomic.Int64
	var helpers sync.WaitGroup
	failures := make([]error, max(min(count, runtime.GOMAXPROCS(0)), 1))
	work := func(err *error) {
		defer next.Store(int64(count))
		defer errs.Recover(err)
		for number := int(next.Add(1)) - 1; number < count && *err == nil; number = int(next.Add(1)) - 1 {
			if *err = Yield(ctx); *err == nil {
				*err = task(number)
			}
		}
	}
	for i := 1; i < len(failures); i++ {
		helpers.Go(func() { Help(ctx, func() { work(&failures[i]) }) })
	}
	work(&failures[0])
	helpers.Wait()
	return cmp.Or(failures...)
}
