package behaviour

import (
	"context"
	"sync"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// nosy is a context that runs a function whenever it is asked for its error, as it is before each step of an index build.
type nosy struct {
	context.Context
	asked func()
}

func (n nosy) Err() error {
	n.asked()
	return n.Context.Err()
}

// buildAfter creates an index of t, and runs act when writers keep the index and it has no row yet.
func (d *deployment) buildAfter(index kivi.Index, act func()) error {
	acted := false
	err := d.CreateIndex(nosy{d.ctx, func() {
		if _, err := d.Partitions(d.ctx, "t."+index.Name); err == nil && !acted {
			acted = true
			act()
		}
	}}, "t", index)
	check.Equal(d, acted, true)
	return err
}

func TestABuildNoticesTheDeleteOfARowWhoseValueAnotherHadTaken(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, tiny)
	d.create("t", 0)
	d.put("t", 1, 7)
	deleted, built, committed := make(chan struct{}), make(chan struct{}), make(chan error)
	pause := sync.OnceFunc(func() {
		close(deleted)
		<-built
	})
	check.OK(t, d.buildAfter(uniqueN, func() {
		d.put("t", 2, 7)
		go func() {
			committed <- d.Update(d.ctx, func(tx *kivi.Txn) error {
				defer pause()
				return tx.Delete("t", 1)
			})
		}()
		<-deleted
		d.update(func(tx *kivi.Txn) error { return tx.Delete("t", 2) })
	}))
	close(built)
	check.OK(t, <-committed)
	d.verify()
	d.put("t", 3, 7)
}
