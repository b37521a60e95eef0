package behaviour

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// snapshot copies a machine's disk as it is now. Its node may be running, since all background work ends before the simulated clock moves.
func (f *fleet) snapshot(m *machine) *vfs.MemFS {
	f.Helper()
	synctest.Wait()
	files := vfs.NewStrictMem()
	_, err := vfs.Clone(m.disk, files, m.dir, m.dir, vfs.CloneSync)
	check.OK(f, err)
	check.OK(f, disk.SyncDir(files, "/"))
	return files
}

// restore puts a snapshot in the place of the disk of a machine that is stopped or dead.
func (f *fleet) restore(m *machine, snapshot *vfs.MemFS) {
	if m.node != nil {
		_ = m.node.Close()
	}
	m.node, m.disk = nil, snapshot
}

func (f *fleet) logged(text string) bool {
	f.log.Lock()
	defer f.log.Unlock()
	return strings.Contains(string(f.log.text), text)
}

func (f *fleet) checkCopies(d *deployment, b *book) {
	f.Helper()
	d.awaitWhole()
	b.verifyCopies(d, f.replicas)
	_, err := d.Check(f.ctx)
	check.OK(f, err)
}

// outdate commits more, and has the logs cut, so that they no longer lead from a snapshot to the present.
func (f *fleet) outdate(d *deployment, b *book) {
	f.Helper()
	b.mustEnter(d, 5)
	check.OK(f, d.CreateTable(f.ctx, kivi.Schema{Name: "ballast", Columns: []kivi.Column{{Name: "b", Type: kivi.Bytes}}}))
	for _, m := range f.machines {
		f.on(m).put("ballast", make([]byte, 300<<10))
	}
	check.OK(f, d.DropTable(f.ctx, "ballast"))
	check.OK(f, d.Compact(f.ctx))
	b.mustEnter(d, 2)
}

func TestANodeThatReturnsFromAnOlderCopyIsRebuilt(t *testing.T) {
	for victim := range 3 {
		for _, running := range []bool{false, true} {
			t.Run(fmt.Sprint("node ", victim+1, ", copied while running ", running), func(t *testing.T) {
				simulate(t, 3, 2, func(f *fleet) {
					stale, other := f.machines[victim], f.machines[(victim+1)%3]
					b, d := f.openBook(stale, other), f.on(other)
					if !running {
						f.shutDown(stale)
					}
					old := f.snapshot(stale)
					if !running {
						f.boot(stale)
						d.awaitWhole()
					}
					f.outdate(d, b)
					f.kill(stale)
					f.restore(stale, old)
					f.boot(stale)
					b.verify(d)
					f.checkCopies(d, b)
					check.Equal(f, len(d.health().Nodes), 3)
					check.Equal(f, f.logged("the directory is stale"), true)

					// It is a member as any other from then on.
					f.kill(other)
					b.verify(f.on(stale))
				})
			})
		}
	}
}

func TestAStaleNodeIsFoundOutAfterAllHaveStopped(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		stale := f.machines[1]
		b := f.openBook(stale, f.machines[2])
		old := f.snapshot(stale)
		f.outdate(f.deployment, b)
		time.Sleep(2 * time.Second)
		f.kill(f.machines...)
		f.restore(stale, old)
		f.boot(f.machines[0])
		f.boot(stale)
		f.boot(f.machines[2])
		f.checkCopies(f.on(stale), b)
	})
}

// No other node has heard of the last writes yet, so the copy passes for the node itself, and only its log is short.
func TestACopyFromAMomentAgoLosesNoCommit(t *testing.T) {
	for victim := range 3 {
		for _, all := range []bool{false, true} {
			simulate(t, 3, 2, func(f *fleet) {
				stale := f.machines[victim]
				b := f.openBook(stale, f.machines[(victim+1)%3])
				old := f.snapshot(stale)
				for _, m := range f.machines {
					check.OK(f, b.enter(f.on(m)))
				}
				dead := []*machine{stale}
				if all {
					dead = f.machines
				}
				f.kill(dead...)
				for _, m := range dead {
					f.restore(m, m.disk)
				}
				f.restore(stale, old)
				f.boot(dead...)
				f.checkCopies(f.on(stale), b)
			})
		}
	}
}

func TestAStaleNodeWaitsWhileTheOtherCopyIsDown(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		stale := f.machines[1]
		b := f.openBook(stale, stale)
		good := f.at(f.partitions("book")[0].Replicas[1])
		rest := f.except(stale, good)[0]
		old := f.snapshot(stale)
		f.outdate(f.on(rest), b)
		time.Sleep(time.Second)
		f.kill(stale, good)
		f.restore(stale, old)
		f.boot(stale)
		time.Sleep(2 * f.usual.ReplaceAfter)
		check.Equal(f, f.on(rest).health().Nodes[1].State, "down")
		check.Equal(f, f.logged("the other copies of book are on nodes that are down"), true)
		f.boot(good)
		f.checkCopies(f.on(rest), b)
	})
}

func TestAStaleOnlyCopyIsRefusedUntilTheLossIsAccepted(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		stale := f.machines[1]
		b := f.openBook(stale, stale)
		old := f.snapshot(stale)
		f.outdate(f.deployment, b)
		f.shutDown(stale)
		newest := f.snapshot(stale)

		for range 2 {
			f.restore(stale, old)
			check.Is(f, f.start(stale), kivi.ErrCorrupt, "older copy", "only copy of rows of book", "--accept-data-loss")
			_, err := f.tryQuery("SELECT count(*) FROM book")
			check.Is(f, err, kivi.ErrUnavailable)
		}
		// The refusal has changed nothing.
		f.restore(stale, newest)
		f.boot(stale)
		f.checkCopies(f.deployment, b)

		old = f.snapshot(stale)
		f.outdate(f.deployment, b)
		f.shutDown(stale)
		f.restore(stale, old)
		stale.acceptsLoss = true
		f.boot(stale)
		f.awaitWhole()
		check.Equal(f, f.query("SELECT count(*) FROM book WHERE id >= -3 AND id < ?", bookRows), ints(1, bookRows+3))
		f.put("book", 1, 1)
	})
}

func TestADirectoryDoesNotRunTwice(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		original := f.machines[1]
		b := f.openBook(original, original)
		twin := f.twinOf(original)
		check.Is(f, f.start(twin), nil, "which is running at "+original.address)
		f.checkCopies(f.deployment, b)

		// While the original is cut off, the copy can't tell it from a dead one. Then the original must give way.
		twin = f.twinOf(original)
		f.isolate(original, true)
		f.boot(twin)
		f.awaitWhole()
		b.mustEnter(f.deployment, 3)
		f.isolate(original, false)
		f.eventually("the original to stop", func() bool { return f.logged("is not the newest copy of the directory") })
		check.Is(f, b.enter(f.on(original)), kivi.ErrCorrupt, "not the newest copy")
		b.outcomes = b.outcomes[:len(b.outcomes)-1]
		b.mustEnter(f.on(twin), 3)
		f.checkCopies(f.deployment, b)
		check.Equal(f, f.health().Nodes[1].Address, twin.address)
	})
}

// twinOf returns a new machine with a copy of another's directory.
func (f *fleet) twinOf(m *machine) *machine {
	twin := f.addMachine()
	twin.disk, twin.host = f.snapshot(m), m.host
	check.OK(f, twin.disk.Rename(m.dir, twin.dir))
	check.OK(f, disk.SyncDir(twin.disk, "/"))
	return twin
}

// loseProbe loses one of the probes that a node is sent from now on, counting from 1.
func (f *fleet) loseProbe(to *machine, number int32) {
	var probes atomic.Int32
	f.intercept(func(m message) fate {
		if m.call == "peer/Probe" && !m.reply && m.callee == to.host && probes.Add(1) == number {
			return lost
		}
		return delivered
	})
}

func TestATwinWhoseFirstProbeIsLostStillStops(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		original := f.machines[1]
		b := f.openBook(original, original)
		twin := f.twinOf(original)
		time.Sleep(3 * time.Second)
		f.loseProbe(original, 1)
		check.Is(f, f.start(twin), nil, "which is running at "+original.address)
		f.checkCopies(f.deployment, b)
	})
}

func TestAcceptingLossKeepsTheCopyOfANodeThatIsSlowToAnswer(t *testing.T) {
	for probe := range int32(3) {
		simulate(t, 3, 2, func(f *fleet) {
			stale := f.machines[1]
			b := f.openBook(stale, stale)
			good := f.at(f.partitions("book")[0].Replicas[1])
			old := f.snapshot(stale)
			f.outdate(f.on(good), b)
			f.kill(stale)
			f.restore(stale, old)
			f.loseProbe(good, probe+1)
			stale.acceptsLoss = true
			f.boot(stale)
			f.checkCopies(f.on(good), b)
		})
	}
}

func TestAcceptingLossEmptiesAPartitionThatCameAfterTheCopy(t *testing.T) {
	simulate(t, 3, 1, func(f *fleet) {
		stale := f.machines[1]
		b := f.openBook(stale, f.machines[2])
		// The node is a log replica, and would otherwise find the rows of both halves in the copy's log.
		f.outdate(f.deployment, b)
		old, right := f.snapshot(stale), f.partitions("book")[1]
		check.OK(f, f.Move(f.ctx, right.ID, stale.address))
		f.outdate(f.deployment, b)
		f.shutDown(stale)
		f.restore(stale, old)
		for _, stale.acceptsLoss = range []bool{true, false} {
			f.boot(stale)
			f.awaitWhole()
			check.Equal(f, f.query("SELECT count(*) FROM book WHERE id >= 0 AND id < ?", bookRows), ints(1, right.From[0].(int64)))
			f.put("book", farSide, 1)
			f.shutDown(stale)
		}
	})
}

// The other log replicas have cut these commits, and the node had not flushed them when it was copied.
func TestAcceptingLossKeepsTheCommitsThatAreOnlyInTheLogOfTheCopy(t *testing.T) {
	for _, away := range []time.Duration{0, 5 * time.Minute} {
		simulate(t, 3, 1, func(f *fleet) {
			stale := f.machines[1]
			b := f.openBook(stale, stale)
			b.mustEnter(f.on(stale), 3)
			const sql = "SELECT id, n FROM book WHERE id >= ? AND id <= ? ORDER BY id"
			entries := len(b.outcomes)
			want, old := f.on(stale).query(sql, -entries, farSide+entries), f.snapshot(stale)
			f.outdate(f.deployment, b)
			f.shutDown(stale)
			time.Sleep(away)
			f.restore(stale, old)
			for _, stale.acceptsLoss = range []bool{true, false} {
				f.boot(stale)
				f.awaitWhole()
				check.Equal(f, f.query(sql, -entries, farSide+entries), want)
				f.shutDown(stale)
			}
		})
	}
}

func TestAStaleOnlyHolderOfALogIsRefused(t *testing.T) {
	simulate(t, 2, 2, func(f *fleet) {
		stale, other := f.machines[0], f.machines[1]
		b := f.openBook(stale, stale)
		old := f.snapshot(stale)
		time.Sleep(3 * time.Second)
		f.kill(other)
		f.awaitDown(other)
		b.mustEnter(f.deployment, 3)
		f.kill(stale)
		f.restore(stale, old)
		f.boot(other)
		check.Is(f, f.start(stale), kivi.ErrCorrupt, "only copy of the last commits", "--accept-data-loss")
	})
}

// No node that runs has seen the lost commits, so the stale one serves. The directory that has them must stay as it is.
func TestTheNodeThatKnowsBetterKeepsItsDirectory(t *testing.T) {
	for starts := 1; starts <= 3; starts++ {
		simulate(t, 3, 2, func(f *fleet) {
			stale := f.machines[0]
			b := f.openBook(stale, stale)
			good := f.at(f.partitions("book")[0].Replicas[1])
			ignorant := f.except(stale, good)[0]
			f.kill(ignorant)
			f.awaitDown(ignorant)
			old := f.snapshot(stale)
			b.mustEnter(f.deployment, 3)
			time.Sleep(3 * time.Second)
			f.kill(stale, good)
			f.restore(stale, old)
			f.boot(ignorant)
			for range starts {
				f.boot(stale)
				time.Sleep(3 * f.usual.ReplaceAfter)
			}
			for range 2 {
				check.Is(f, f.start(good), kivi.ErrCorrupt, "node 1 has run from an older copy", "may hold commits that the cluster lacks")
			}
		})
	}
}
