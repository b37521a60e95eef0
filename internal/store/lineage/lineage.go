// Package lineage detects that a node's directory is an older copy of itself, such as a restored disk snapshot, or that two copies of it
// have run.
//
// Nothing inside a directory shows that, so the nodes keep track of each other. Each start of a node is a [Run] with a random id, and the
// node keeps telling the others its [Stamp]: the run, and how far its files are durable. At its next start, the directory must be at least
// as new as every stamp that was seen of it. Start with [Tracker].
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
	// ID is random, or zero in a forked stamp.
	ID uint64 `cbor:"2,keyasint,omitempty"`
}

// Position is how far a directory's files are durable. Neither part ever decreases.
type Position struct {
	// Catalog counts the writes to the catalog.
	Catalog uint64 `cbor:"1,keyasint,omitempty"`
	// Log is the end of the log.
	Log uint64 `cbor:"2,keyasint,omitempty"`
}

func (p Position) reaches(q Position) bool { return p.Catalog >= q.Catalog && p.Log >= q.Log }

const (
	// keptRuns bounds a history. Only a node that was down during that many restarts of another can have seen an older run.
	keptRuns = 16
	// rebuildGap is added to the run number after a rebuild, to put it above runs that only nodes which are down have seen.
	rebuildGap = 1 << 20
)

var (
	errForked = errors.New("the node has been started since, and not from this copy")
	errBehind = errors.New("the node has written more than it holds")
)

// history is the last runs of a directory.
type history struct {
	// Ended has the final position of each run, oldest first. The list is immutable.
	Ended []end `cbor:"1,keyasint,omitempty"`
	// Run is the current run, if there is one.
	Run Run `cbor:"2,keyasint,omitzero"`
}

type end struct {
	Run      Run      `cbor:"1,keyasint,omitzero"`
	Position Position `cbor:"2,keyasint,omitzero"`
}

// Stamp is a position that a directory has reached in its run, and the runs that led there.
type Stamp struct {
	history
	Position Position `cbor:"3,keyasint,omitzero"`
}

// forked reports whether the stamp records that two copies of a directory have run. No directory passes the check against it.
func (s Stamp) forked() bool { return s.Run.Number > 0 && s.Run.ID == 0 }

// merge returns the later of two stamps, or a forked stamp if the later one does not descend from the other.
func merge(a, b Stamp) Stamp {
	if a.Run.Number < b.Run.Number {
		a, b = b, a
	}
	if a.Run == b.Run {
		a.Position = Position{max(a.Position.Catalog, b.Position.Catalog), max(a.Position.Log, b.Position.Log)}
	} else if a.check(b) != nil {
		return Stamp{history: history{Run: Run{Number: a.Run.Number}}}
	}
	return a
}

// close ends the run at the position that the next start has found.
func (h history) close(found Position) history {
	if h.Run == (Run{}) {
		return h
	}
	ended := append(slices.Clone(h.Ended), end{h.Run, found})
	return history{Ended: ended[max(len(ended)-keptRuns, 0):]}
}

func (h history) lastNumber() uint64 {
	if len(h.Ended) == 0 {
		return h.Run.Number
	}
	return max(h.Run.Number, h.Ended[len(h.Ended)-1].Run.Number)
}

func newRun(number uint64) Run { return Run{number, rand.Uint64() | 1} }

// check returns an error if a directory with this history is older than a stamp, or has diverged from it.
func (h history) check(seen Stamp) error {
	i := slices.IndexFunc(h.Ended, func(e end) bool { return e.Run.Number == seen.Run.Number })
	switch {
	case i < 0 && (seen.Run == h.Run || seen.Run.Number < max(h.lastNumber(), 1)):
		return nil
	case i < 0 || h.Ended[i].Run != seen.Run:
		return errForked
	case !h.Ended[i].Position.reaches(seen.Position):
		return errBehind
	default:
		return nil
	}
}
