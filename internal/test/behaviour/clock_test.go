package behaviour

import (
	"fmt"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// onEachClock runs a test for each node whose clock is an hour ahead or behind. The first node leads.
// The wrong clock is the system's, so it also misleads any code that goes past a node's settings. now is the right time.
func onEachClock(t *testing.T, test func(f *fleet, wrong *machine, now func() time.Time)) {
	for victim := range 2 {
		for _, skew := range []time.Duration{time.Hour, -time.Hour} {
			t.Run(fmt.Sprint("node ", victim+1, " by ", skew), func(t *testing.T) {
				simulate(t, 0, 2, func(f *fleet) {
					f.retain = 10 * time.Minute
					for range 3 {
						m := f.addMachine()
						m.skew.Store(-int64(skew))
						f.boot(m)
					}
					wrong := f.machines[victim]
					wrong.skew.Store(0)
					time.Sleep(time.Second)
					test(f, wrong, func() time.Time { return time.Now().Add(-skew) })
				})
			})
		}
	}
}

func TestRowsExpireByTheClockOfMostNodes(t *testing.T) {
	onEachClock(t, func(f *fleet, wrong *machine, now func() time.Time) {
		check.OK(f, f.CreateTable(f.ctx, kivi.Schema{
			Name: "sessions", Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "seen", Type: kivi.Timestamp}}, Key: []string{"id"},
			Expiry: kivi.Expiry{Column: "seen", After: time.Minute},
		}))
		f.put("sessions", 1, now().Add(-50*time.Second))
		f.put("sessions", 2, now())
		check.OK(f, f.on(wrong).Compact(f.ctx))
		time.Sleep(5 * time.Second)
		check.Equal(f, f.query("SELECT id FROM sessions"), ints(1, 1, 2))
		time.Sleep(10 * time.Second)
		check.Equal(f, f.query("SELECT id FROM sessions"), ints(1, 2))
	})
}

func TestHistoryIsKeptAndReadByTheClockOfMostNodes(t *testing.T) {
	onEachClock(t, func(f *fleet, wrong *machine, now func() time.Time) {
		f.create("t", 1)
		check.OK(f, f.Move(f.ctx, f.partitions("t")[0].ID, wrong.address))
		time.Sleep(time.Second)
		then := now()
		time.Sleep(time.Second)
		f.strictly(func(tx *kivi.Txn) error { return tx.Put("t", 0, 7) })
		check.OK(f, f.Compact(f.ctx))
		asOf := func(at time.Time) (result table, err error) {
			err = f.on(wrong).DB.Run(f.ctx, kivi.TxnOptions{ReadOnly: true, AsOf: at}, func(tx *kivi.Txn) error {
				result, err = collect(tx.Query("SELECT n FROM t"))
				return err
			})
			return result, err
		}
		for at, want := range map[time.Time]int64{then: 0, now().Add(3 * time.Second): 7} {
			result, err := asOf(at)
			check.OK(f, err)
			check.Equal(f, result, ints(1, want))
		}
		check.Equal(f, now().Sub(then) < time.Minute, true)
		_, err := asOf(then.Add(-f.retain))
		check.Is(f, err, kivi.ErrSnapshotTooOld)
	})
}
