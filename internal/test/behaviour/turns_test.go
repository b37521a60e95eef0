package behaviour

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var everyLevel = []kivi.Isolation{kivi.Snapshot, kivi.Serializable, kivi.Locking}

// tries runs a transaction, and returns how often it was attempted.
func (d *deployment) tries(level kivi.Isolation, fn func(*kivi.Txn) error) (tries int) {
	err := d.DB.Run(d.ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) error {
		if tries++; tries > 50 {
			return errors.New("it starves")
		}
		return fn(tx)
	})
	if err != nil {
		d.Error(err)
	}
	return tries
}

// repeat runs a step over and over in each of some goroutines, until stop is called.
func (f *fleet) repeat(goroutines int, step func(d *deployment, round int)) (stop func()) {
	var stopped atomic.Bool
	var all sync.WaitGroup
	for i := range goroutines {
		d := f.on(f.machines[i%len(f.machines)])
		all.Go(func() {
			for round := i; !stopped.Load(); round += goroutines {
				step(d, round)
				time.Sleep(time.Duration(3+i) * time.Millisecond)
			}
		})
	}
	return func() {
		stopped.Store(true)
		all.Wait()
	}
}

func TestWritersOfOneRowTakeTurns(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		f.create("t", 1)
		const clients, rounds = 16, 8
		for _, level := range everyLevel[:2] {
			var all sync.WaitGroup
			for i := range clients {
				d := f.on(f.machines[i%3])
				if i%2 == 0 {
					d, _ = f.connect(f.machines[i%3])
				}
				all.Go(func() {
					for range rounds {
						tries := d.tries(level, func(tx *kivi.Txn) error {
							defer time.Sleep(time.Millisecond)
							return increment(tx)
						})
						if tries > 3 {
							t.Errorf("%v: a commit took %d tries", level, tries)
						}
					}
				})
			}
			all.Wait()
		}
		check.Equal(f, f.all(f.beginLocking().Query("SELECT n FROM t")), ints(1, 2*clients*rounds))
	})
}

func TestASlowUpdateGetsThroughAnyStreamOfWriters(t *testing.T) {
	const hot = 10
	streams := map[string]func(d *deployment, round int){
		"puts":    func(d *deployment, round int) { d.put("t", round%hot, round) },
		"updates": func(d *deployment, round int) { d.update(func(tx *kivi.Txn) error { return raise(tx, round%hot) }) },
		"locks":   func(d *deployment, round int) { d.raiseLocked(round % hot) },
		"claims": func(d *deployment, round int) {
			tx := d.begin()
			err := raise(tx, round%hot)
			time.Sleep(5 * time.Millisecond)
			if err = errors.Join(err, tx.Commit()); err != nil {
				check.Is(d, err, kivi.ErrConflict)
			}
		},
	}
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", hot)
		user, _ := f.connect(f.machines[1])
		for name, stream := range streams {
			stop := f.repeat(3, stream)
			for _, rows := range []int{1, hot} {
				tries := user.tries(kivi.Snapshot, func(tx *kivi.Txn) (err error) {
					for id := 0; id < rows && err == nil; id++ {
						err = raise(tx, id)
					}
					time.Sleep(300 * time.Millisecond)
					return err
				})
				if tries < 2 || tries > 6 {
					t.Errorf("%d rows against %s took %d tries", rows, name, tries)
				}
			}
			stop()
		}
	})
}

func TestASerializableScanGetsThroughAStreamOfInserts(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", 1)
		f.create("totals", 1)
		defer f.repeat(2, func(d *deployment, round int) { d.put("t", round, 1) })()
		tries := f.tries(kivi.Serializable, func(tx *kivi.Txn) error {
			rows, err := collect(tx.Scan("t", kivi.Range{}))
			time.Sleep(200 * time.Millisecond)
			return errors.Join(err, tx.Put("totals", 0, len(rows)))
		})
		check.Equal(f, tries, 3)
	})
}

func TestATurnEndsWhenItsHolderStalls(t *testing.T) {
	simulate(t, 2, 1, func(f *fleet) {
		f.create("t", 1)
		user, host := f.connect(f.machines[1])
		// The inner transaction waits for the turn of the outer one, which waits for it in turn.
		nested := 0
		tries := user.tries(kivi.Snapshot, func(tx *kivi.Txn) error {
			err := increment(tx)
			if nested < 4 {
				nested++
				f.update(increment)
			}
			return err
		})
		check.Equal(f, tries, 5)
		check.Equal(f, user.query("SELECT n FROM t"), ints(1, 5))

		tries = 0
		gone := errors.New("gone")
		check.Is(f, user.Update(f.ctx, func(tx *kivi.Txn) error {
			err := increment(tx)
			if tries++; tries == 2 {
				f.change(func() { host.dead = true })
				err = gone
			}
			start := time.Now()
			f.update(increment)
			check.Equal(f, time.Since(start) < time.Second, true)
			return err
		}), gone)
	})
}

func TestAWaitForATurnEndsWithItsContext(t *testing.T) {
	simulate(t, 1, 1, func(f *fleet) {
		f.create("t", 1)
		user, _ := f.connect(f.machines[0])
		tries := 0
		f.update(func(tx *kivi.Txn) error {
			err := increment(tx)
			if tries++; tries < 3 {
				time.Sleep(time.Second)
				f.update(increment)
				return err
			}
			for _, d := range []*deployment{f.deployment, user} {
				ctx, cancel := context.WithTimeout(f.ctx, 200*time.Millisecond)
				refused := d.Update(ctx, func(tx *kivi.Txn) error { return tx.Put("t", 0, -1) })
				cancel()
				check.Is(f, refused, context.DeadlineExceeded, "turn")
				check.Is(f, refused, kivi.ErrConflict)
			}
			return err
		})
		check.Equal(f, f.query("SELECT n FROM t"), ints(1, 3))
	})
}
