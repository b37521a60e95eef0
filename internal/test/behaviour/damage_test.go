package behaviour

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const damagedRows = 3000

// rot flips a byte at each of some places in a machine's segments, given as shares of their length.
func (f *fleet) rot(m *machine, places ...float64) {
	f.Helper()
	dir := m.disk.PathJoin(m.dir, "segments")
	names, err := m.disk.List(dir)
	check.OK(f, err)
	for _, name := range names {
		file, err := m.disk.OpenReadWrite(m.disk.PathJoin(dir, name))
		check.OK(f, err)
		data, err := io.ReadAll(file)
		check.OK(f, err)
		for _, place := range places {
			at := int64(place * float64(len(data)-1))
			_, err = file.WriteAt([]byte{^data[at]}, at)
			check.OK(f, err)
		}
		check.OK(f, file.Sync())
		check.OK(f, file.Close())
	}
}

// coldTable makes the table "t" with every row in its trees and none in memory, and returns its owner and its replica.
func (f *fleet) coldTable() (owner, replica *machine) {
	f.Helper()
	f.create("t", damagedRows)
	check.OK(f, f.Compact(f.ctx))
	f.kill(f.machines...)
	f.boot(f.machines...)
	f.DB = f.machines[0].node.DB()
	f.awaitWhole()
	copies := f.partitions("t")[0].Replicas
	return f.at(copies[0]), f.at(copies[1])
}

func allRows(n func(id int64) int64) (rows table) {
	for id := range int64(damagedRows) {
		rows = append(rows, []any{id, n(id)})
	}
	return rows
}

func unchanged(id int64) int64 { return id }

func (f *fleet) awaitRepair() {
	f.Helper()
	f.eventually("a check without damage", func() bool {
		_, err := f.Check(f.ctx)
		return err == nil && f.health().Short == 0
	})
	for _, address := range f.partitions("t")[0].Replicas {
		check.OK(f, f.Move(f.ctx, f.partitions("t")[0].ID, address))
		check.Equal(f, f.query("SELECT count(*), sum(id) FROM t"), ints(2, damagedRows, damagedRows*(damagedRows-1)/2))
	}
}

// readEveryWay wants the rows that coldTable has made, by each kind of read, and over a transaction's own writes.
func (f *fleet) readEveryWay(d *deployment) {
	f.Helper()
	want := allRows(unchanged)
	tx := d.begin()
	defer func() { check.OK(f, tx.Rollback()) }()
	for id := 0; id < damagedRows; id += 7 {
		row, err := tx.Get("t", id)
		check.OK(f, err)
		check.Equal(f, row.Int64(1), int64(id))
	}
	for _, written := range []bool{false, true} {
		if written {
			for id := 0; id < damagedRows; id += 5 {
				check.OK(f, tx.Put("t", id, -1))
				want[id][1] = int64(-1)
			}
			check.OK(f, tx.DeleteRange("t", []any{1000}, []any{1100}))
			want = slices.Delete(want, 1000, 1100)
		}
		check.Equal(f, d.all(tx.Scan("t", kivi.Range{})), want)
		check.Equal(f, d.all(tx.Query("SELECT id, n FROM t ORDER BY n + 0 >= -1, id")), want)
		check.Equal(f, d.all(tx.Query("SELECT count(n + 1) FROM t")), ints(1, int64(len(want))))
		var some []string
		var wantSome table
		for i := 0; i < len(want); i += 13 {
			some, wantSome = append(some, fmt.Sprint(want[i][0])), append(wantSome, want[i])
		}
		check.Equal(f, d.all(tx.Query("SELECT id, n FROM t WHERE id IN ("+strings.Join(some, ", ")+") ORDER BY id")), wantSome)
		backwards := d.all(tx.Scan("t", kivi.Range{Reverse: true}))
		slices.Reverse(backwards)
		check.Equal(f, backwards, want)
	}
}

func TestReadsAndBackupsTakeDamagedRowsFromAnotherCopy(t *testing.T) {
	for seed := range uint64(8) {
		dir := t.TempDir()
		simulate(t, 2+int(seed%2), 2, func(f *fleet) {
			owner, _ := f.coldTable()
			// The copy stays while the other can't be verified, so that every read meets the damage.
			f.intercept(func(m message) fate {
				if m.call == "peer/Verify" {
					return lost
				}
				return delivered
			})
			dice := rand.New(rand.NewPCG(seed, 0))
			// The root is written last, and the header first.
			f.rot(owner, [][]float64{{dice.Float64()}, {dice.Float64(), dice.Float64(), dice.Float64()}, {1}, {0}}[seed/2]...)
			f.readEveryWay(f.on(f.except(owner)[0]))
			f.readEveryWay(f.on(owner))
			f.backup(dir)
			_, err := f.Check(f.ctx)
			check.Is(f, err, kivi.ErrCorrupt, owner.address, ".seg")
			f.heal()
			f.awaitRepair()
			check.Equal(f, f.logged("a block is damaged") && f.logged("a damaged copy has been given up"), true)
		})
		check.Equal(t, restoredRows(t, dir), allRows(unchanged))
	}
}

// restoredRows returns the rows of the table "t" in a backup.
func restoredRows(t *testing.T, backup string) table {
	restored := t.TempDir()
	check.OK(t, engine.Restore(t.Context(), backup, restored))
	db, err := engine.Open(restored, engine.Options{})
	check.OK(t, err)
	defer func() { check.OK(t, db.Close()) }()
	d := &deployment{T: t, DB: db, ctx: t.Context()}
	return d.query("SELECT id, n FROM t ORDER BY id")
}

func TestMovesDrainsAndWritesGoOnPastDamage(t *testing.T) {
	for name, work := range map[string]func(f *fleet, owner, spare *machine){
		"move":  func(f *fleet, _, spare *machine) { check.OK(f, f.Move(f.ctx, f.partitions("t")[0].ID, spare.address)) },
		"drain": func(f *fleet, owner, spare *machine) { check.OK(f, f.on(spare).Drain(f.ctx, owner.address)) },
		"flush": func(f *fleet, _, _ *machine) {
			f.update(func(tx *kivi.Txn) (err error) {
				for id := 0; id < damagedRows && err == nil; id++ {
					err = tx.Put("t", id, -id)
				}
				return err
			})
			time.Sleep(3 * time.Second)
			check.Equal(f, f.logged("a damaged copy has been given up"), true)
			check.Equal(f, f.query("SELECT id, n FROM t ORDER BY id"), allRows(func(id int64) int64 { return -id }))
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, 2, func(f *fleet) {
				owner, replica := f.coldTable()
				spare := f.except(owner, replica)[0]
				f.DB = spare.node.DB()
				f.rot(owner, 0.3, 0.6)
				work(f, owner, spare)
				f.awaitRepair()
			})
		})
	}
}

func TestTheScrubFindsDamageThatNobodyReads(t *testing.T) {
	simulate(t, 2, 2, func(f *fleet) {
		_, replica := f.coldTable()
		time.Sleep(time.Minute)
		f.rot(replica, 0.5)
		time.Sleep(time.Minute)
		check.Equal(f, f.logged("a damaged copy has been given up"), true)
		_, err := f.Check(f.ctx)
		check.OK(f, err)
		f.awaitRepair()
	})
}

func TestTwoDamagedCopiesAreKeptAndMakeUpForEachOther(t *testing.T) {
	simulate(t, 2, 2, func(f *fleet) {
		owner, replica := f.coldTable()
		f.rot(owner, 0.2)
		f.rot(replica, 0.7)
		time.Sleep(time.Minute)
		check.Equal(f, f.logged("a damaged block can't be replaced yet"), true)
		check.Equal(f, f.partitions("t")[0].Replicas, []string{owner.address, replica.address})
		f.readEveryWay(f.deployment)

		f.kill(replica)
		f.on(owner).awaitDown(replica)
		_, err := f.on(owner).tryQuery("SELECT sum(n) FROM t")
		check.Is(f, err, kivi.ErrCorrupt, ".seg", "no other copy")
	})
}

func TestAQueryAndABackupGoOnWheneverEachRowHasAGoodCopy(t *testing.T) {
	// The branches lie at the end of a segment.
	for _, place := range []float64{0.82, 0.84, 0.86, 0.88, 0.96} {
		dir := t.TempDir()
		simulate(t, 2, 2, func(f *fleet) {
			owner, replica := f.coldTable()
			f.rot(owner, place)
			f.rot(replica, 0.5)
			f.readEveryWay(f.deployment)
			f.backup(dir)
		})
	}
}

func TestTheGoodCopyOfANodeThatIsDownIsNeverGivenUp(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		owner, replica := f.coldTable()
		f.DB = owner.node.DB()
		f.kill(replica)
		f.rot(owner, 0.5)
		time.Sleep(6 * time.Minute)
		f.boot(replica)
		f.awaitRepair()
	})
}

func TestCheckComparesTheCopies(t *testing.T) {
	simulate(t, 2, 2, func(f *fleet) {
		f.create("t", 100)
		_, err := f.Check(f.ctx)
		check.OK(f, err)
		// An update reaches the replica with another value, and no checksum can tell.
		const right, wrong = "\x11\x22\x33\x44", "\x11\x22\x33\x45"
		f.change(func() {
			f.garble = func(m message, data []byte) []byte {
				if m.call != "peer/Apply" {
					return data
				}
				return bytes.ReplaceAll(data, []byte(right), []byte(wrong))
			}
		})
		f.put("t", 5, 0x44332211)
		_, err = f.Check(f.ctx)
		check.Is(f, err, kivi.ErrCorrupt, `table "t"`, "copies of partition", "has 100 rows")
	})
}
