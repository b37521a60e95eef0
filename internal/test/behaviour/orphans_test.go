package behaviour

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (d *deployment) beginAt(level kivi.Isolation) *kivi.Txn {
	tx, err := d.Begin(d.ctx, kivi.TxnOptions{Isolation: level, Strict: true})
	check.OK(d, err)
	return tx
}

func TestANewChildAndTheDeleteOfItsParentNeverBothCommit(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.family("")
		id := 100
		writes := []func(*kivi.Txn) error{
			func(tx *kivi.Txn) error { return tx.Insert("c", id, id) },
			func(tx *kivi.Txn) error { return tx.Delete("p", id) },
			func(tx *kivi.Txn) error { return tx.DeleteRange("p", []any{id}, nil) },
		}
		for _, order := range [][2]int{{0, 1}, {1, 0}, {0, 2}, {2, 0}} {
			for levels := range 9 {
				id++
				d.exec("INSERT INTO p (id) VALUES (?)", id)
				first, second := d.beginAt(everyLevel[levels/3]), d.beginAt(everyLevel[levels%3])
				check.OK(d, writes[order[0]](first))
				var b error
				written := make(chan struct{})
				go func() {
					defer close(written)
					b = writes[order[1]](second)
				}()
				select {
				case <-written:
				case <-time.After(20 * time.Millisecond):
					// Under Locking it may be waiting for the first.
				}
				a := first.Commit()
				<-written
				b = cmp.Or(b, second.Commit())
				if err := cmp.Or(a, b); (a == nil) == (b == nil) || !errors.Is(err, kivi.ErrConflict) && !errors.Is(err, kivi.ErrForeignKey) {
					d.Errorf("writes %v at levels %d and %d: %v, and %v", order, levels/3, levels%3, a, b)
				}
			}
		}
		check.Equal(d, d.orphans(), 0)
	})
}

func TestChildrenConflictNeitherWithEachOtherNorWithUpdatesOfTheirParent(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.family("")
		for i, level := range everyLevel {
			a, b := d.beginAt(level), d.beginAt(level)
			check.OK(d, cmp.Or(a.Insert("c", 2*i, 1), b.Insert("c", 2*i+1, 1)))
			if level != kivi.Locking {
				d.exec("UPDATE p SET n = n + 1")
			}
			check.OK(d, cmp.Or(a.Commit(), b.Commit()))
		}
	})
}

func TestAWriteFromBeforeAForeignKeyDoesNotCommit(t *testing.T) {
	everywhere(t, standard, func(d *deployment) {
		d.family("")
		d.exec("ALTER TABLE c DROP CONSTRAINT p_fkey")
		d.exec("INSERT INTO c VALUES (1, 1)")
		parent, child := d.beginAt(kivi.Snapshot), d.beginAt(kivi.Snapshot)
		check.OK(d, cmp.Or(parent.Delete("p", 1), child.Insert("c", 2, 9)))
		d.exec("ALTER TABLE c ADD FOREIGN KEY (p) REFERENCES p")
		check.Is(d, parent.Commit(), kivi.ErrConflict)
		check.Is(d, child.Commit(), kivi.ErrConflict)
	})
}

// Each writer has a level of its own, and in a cluster they take turns among the nodes.
func TestRacesLeaveNoOrphan(t *testing.T) {
	for _, actions := range []string{"", "ON DELETE CASCADE ON UPDATE CASCADE", "ON DELETE SET NULL ON UPDATE RESTRICT"} {
		t.Run(actions, func(t *testing.T) {
			everywhere(t, standard, func(d *deployment) {
				d.family(actions)
				var writers sync.WaitGroup
				var commits atomic.Int64
				for writer := range 6 {
					db := d.DB
					if d.mode == onNode {
						db = d.nodes[writer%2].DB()
					}
					writers.Go(func() {
						random := rand.New(rand.NewPCG(1, uint64(writer)))
						for range 60 {
							if d.raceOnce(db, everyLevel[writer%3], random.IntN(6), random.IntN(4), random.IntN(4)) {
								commits.Add(1)
							}
						}
					})
				}
				writers.Wait()
				if check.Equal(d, d.orphans(), 0); commits.Load() < 60 {
					d.Errorf("only %d commits", commits.Load())
				}
			})
		})
	}
}

// raceOnce makes one write, and then looks for orphans, since a later write could hide them.
func (d *deployment) raceOnce(db *kivi.DB, level kivi.Isolation, kind, a, b int) (committed bool) {
	err := db.Run(d.ctx, kivi.TxnOptions{Isolation: level}, func(tx *kivi.Txn) (err error) {
		switch kind {
		case 0:
			return tx.Put("p", a, 0, nil)
		case 1:
			return tx.Delete("p", a)
		case 2:
			_, err = tx.Exec("UPDATE p SET id = ? WHERE id = ?", a, b)
			return err
		case 3:
			return tx.Delete("c", a)
		default:
			return tx.Put("c", a, b)
		}
	})
	if err != nil && !errors.Is(err, kivi.ErrForeignKey) && !errors.Is(err, kivi.ErrDuplicateKey) && !errors.Is(err, kivi.ErrConflict) {
		d.Error(err)
	}
	if orphans := d.orphans(); orphans > 0 {
		d.Errorf("%d orphans", orphans)
	}
	return err == nil
}

func TestTransactionsThatSpillLeaveNoOrphan(t *testing.T) {
	const parents = 30_000
	everywhere(t, func(s *config.Settings) { s.MemoryBytes = 8 << 20 }, func(d *deployment) {
		d.family("ON DELETE CASCADE")
		d.exec("INSERT INTO p (id) FROM range(5, ?)", parents)
		for _, sql := range [][2]string{
			{"INSERT INTO c SELECT id, id FROM p", "DELETE FROM p WHERE id = 7777"},
			{"DELETE FROM p WHERE id > 1", "INSERT INTO c VALUES (0, 8888)"},
		} {
			for _, largeFirst := range []bool{false, true} {
				large, small := d.beginAt(kivi.Snapshot), d.beginAt(kivi.Snapshot)
				_, err := large.Exec(sql[0])
				check.OK(d, err)
				_, err = small.Exec(sql[1])
				check.OK(d, err)
				first, second := small, large
				if largeFirst {
					first, second = large, small
				}
				check.OK(d, first.Commit())
				check.Is(d, second.Commit(), kivi.ErrConflict)
				check.Equal(d, d.orphans(), 0)
				d.exec("DELETE FROM c")
				d.exec("INSERT OR IGNORE INTO p (id) VALUES (7777)")
			}
		}
	})
}
