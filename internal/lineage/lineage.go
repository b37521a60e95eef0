// Package lineage finds out that a node's directory is an older copy of itself, such as a restored
// disk snapshot, or that two copies of it have run.
//
// Nothing inside a directory shows that, so the nodes keep track of each other. Each start of a node
// is a [Run] with a random id, and the node keeps telling the others its [Stamp]: the run, and how far
// its files are durable. At its next start the directory must reach every stamp that was seen of it.
package lineage

import (
	"errors"
	"math/rand/v2"
	"slices"
)

// Run is one start of a node. The zero value is none.
type Run struct {
	// Number rises with each start. Two copies of a directory may use the same one, but not the same ID.
	Number uint64 `cbor:"1,keyasint,omitempty"`
	// ID is zero in a stamp that no directory reaches.
	ID uint64 `cbor:"2,keyasint,omitempty"`
}

// Position is how far a directory's files are durable. Neither part ever falls.
type Position struct {
	// Catalog counts the writes to the catalog.
	Catalog uint64 `cbor:"1,keyasint,omitempty"`
	// Log is the end of the log.
	Log uint64 `cbor:"2,keyasint,omitempty"`
}

func (p Position) reaches(q Position) bool { return p.Catalog >= q.Catalog && p.Log >= q.Log }

// Stamp is a position that a directory has reached in a run.
type Stamp struct {
	Run      Run      `cbor:"1,keyasint,omitzero"`
	Position Position `cbor:"2,keyasint,omitzero"`
	// Before is where the previous run had ended, as this one found it.
	Before end `cbor:"3,keyasint,omitzero"`
}

// end is a run and its final position.
type end struct {
	Run      Run      `cbor:"1,keyasint,omitzero"`
	Position Position `cbor:"2,keyasint,omitzero"`
}

// check returns why a directory whose run has ended here lacks a stamp with that run's number, if it does.
func (e end) check(seen Stamp) error {
	switch {
	case e.Run != seen.Run:
		return errForked
	case !e.Position.reaches(seen.Position):
		return errBehind
	default:
		return nil
	}
}

// merge returns the later of two stamps. If that does not follow from the other, the
// directory has run as two copies that each lack something, and neither reaches the result.
func merge(a, b Stamp) Stamp {
	if a.Run.Number < b.Run.Number {
		a, b = b, a
	}
	switch {
	case a.Run == b.Run:
		a.Position = Position{max(a.Position.Catalog, b.Position.Catalog), max(a.Position.Log, b.Position.Log)}
		return a
	case a.Run.Number == b.Run.Number, a.Before.Run.Number == b.Run.Number && a.Before.check(b) != nil:
		return Stamp{Run: Run{Number: a.Run.Number}}
	default:
		return a
	}
}

const (
	// keptRuns bounds a history. Only a node that has been down for as many starts of another can have seen an older one.
	keptRuns = 32
	// rebuildGap puts the first run after a rebuild above those that only nodes which are down have seen.
	rebuildGap = 1 << 20
)

// history is the last runs of a directory.
type history struct {
	// Ended has the final position of each, oldest first.
	Ended []end `cbor:"1,keyasint,omitempty"`
	// Current is the run that has no end yet, if there is one.
	Current Run `cbor:"2,keyasint,omitzero"`
}

// close ends the current run at the position that the next start has found.
func (h history) close(found Position) history {
	if h.Current == (Run{}) {
		return h
	}
	ended := append(slices.Clone(h.Ended), end{h.Current, found})
	return history{Ended: ended[max(len(ended)-keptRuns, 0):]}
}

func (h history) lastEnd() end {
	if len(h.Ended) == 0 {
		return end{}
	}
	return h.Ended[len(h.Ended)-1]
}

func (h history) lastNumber() uint64 { return max(h.Current.Number, h.lastEnd().Run.Number) }

func newRun(number uint64) Run { return Run{number, rand.Uint64() | 1} }

// check returns why the directory does not reach a stamp, or nil if it does.
func (h history) check(seen Stamp) error {
	if i := slices.IndexFunc(h.Ended, func(e end) bool { return e.Run.Number == seen.Run.Number }); i >= 0 {
		return h.Ended[i].check(seen)
	}
	if seen.Run != h.Current && seen.Run.Number >= max(h.lastNumber(), 1) {
		return errForked
	}
	return nil
}

var (
	errForked = errors.New("the node has run from another copy of it since")
	errBehind = errors.New("the node has written more than it holds")
)
