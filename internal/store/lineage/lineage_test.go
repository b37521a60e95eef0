package lineage

import (
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const self = 1

// directory is Files. A copy of the value is a snapshot of the disk.
type directory struct {
	position Position
	stored   []byte
}

func (d *directory) Position() Position { return d.position }

func (d *directory) SaveLineage(r Record) error {
	d.stored = codec.Encode(r)
	d.position.Catalog++
	return nil
}

func (d *directory) open(t *testing.T) *Tracker {
	var stored Record
	if d.stored != nil {
		check.OK(t, codec.Decode(d.stored, &stored))
	}
	tracker, err := Open(d, stored, d.position)
	check.OK(t, err)
	return tracker
}

// run starts a node, has it write, and tells a witness.
func (d *directory) run(t *testing.T, witness *Tracker) *Tracker {
	tracker := d.open(t)
	check.OK(t, tracker.Begin(self, false))
	d.position.Log++
	witness.Observe(Stamps{self: tracker.Stamp()})
	return tracker
}

// verdict opens a copy of a directory, and holds it against a witness.
func (d directory) verdict(t *testing.T, witness *Tracker) error {
	tracker := d.open(t)
	tracker.Observe(witness.Seen())
	return tracker.Check(self)
}

func newWitness(t *testing.T) *Tracker { return new(directory).open(t) }

func TestTheNewestDirectoryPassesAnyWitness(t *testing.T) {
	d, early, late := new(directory), newWitness(t), newWitness(t)
	d.run(t, early)
	for range 2 * keptRuns {
		d.run(t, late)
		check.OK(t, d.verdict(t, early))
		check.OK(t, d.verdict(t, late))
	}
	late.Observe(early.Seen())
	check.OK(t, d.verdict(t, late))
}

func TestAnOlderCopyFailsHoweverOftenItIsStarted(t *testing.T) {
	d, witness := new(directory), newWitness(t)
	empty := *d
	tracker := d.run(t, witness)
	running := *d
	d.position.Log++
	witness.Observe(Stamps{self: tracker.Stamp()})
	stopped := *d
	for range 3 {
		running.open(t)
		// Each open starts a log file.
		running.position.Log += 100
		check.Is(t, running.verdict(t, witness), errBehind)
	}
	check.OK(t, stopped.verdict(t, witness))
	d.run(t, witness)
	check.Is(t, stopped.verdict(t, witness), errForked)
	check.Is(t, empty.verdict(t, witness), errForked)
}

func TestACopyThatRanUnseenIsFoundOutLater(t *testing.T) {
	for _, restarted := range []bool{false, true} {
		d, absent, ignorant := new(directory), newWitness(t), newWitness(t)
		tracker := d.run(t, ignorant)
		old := *d
		if restarted {
			tracker = d.run(t, absent)
		}
		d.position.Log++
		absent.Observe(Stamps{self: tracker.Stamp()})

		for range 3 {
			tracker = old.run(t, ignorant)
		}
		_, forked := ignorant.Observe(absent.Seen())
		check.Equal(t, forked, self)
		check.Equal(t, ignorant.Superseded(self, tracker.Stamp().Run), true)
		tracker.Observe(ignorant.Seen())
		check.Is(t, tracker.Check(self), errForked)

		check.OK(t, tracker.Save())
		tracker = old.open(t)
		check.Is(t, tracker.Check(self), errForked)
		check.OK(t, tracker.Begin(self, true))
		for _, witness := range []*Tracker{absent, ignorant} {
			witness.Observe(Stamps{self: tracker.Stamp()})
			check.Equal(t, witness.Superseded(self, tracker.Stamp().Run), false)
			check.OK(t, old.verdict(t, witness))
		}
	}
}
