package sequencer

import "github.com/kivi-engine/kivi/internal/base/mvcc"

// Range is the timestamps above After, up to Last.
type Range struct {
	After mvcc.Timestamp `cbor:"1,keyasint"`
	Last  mvcc.Timestamp `cbor:"2,keyasint"`
}

// Sequencer is the commit sequencer. Its ranges follow the clock and leave no
// gaps, and stay under a durable ceiling, from which the next sequencer starts.
type Sequencer struct {
	last, ceiling mvcc.Timestamp
}

// NewSequencer starts above the last ceiling that was saved.
func NewSequencer(ceiling mvcc.Timestamp) *Sequencer { return &Sequencer{ceiling, ceiling} }

// Take returns the next range, whose last count timestamps are at or after now.
// If that would pass the ceiling it is not taken, and the caller must raise the ceiling to its end.
func (s *Sequencer) Take(count int, now mvcc.Timestamp) (r Range, taken bool) {
	r = Range{After: s.last, Last: max(s.last+1, now) + mvcc.Timestamp(count-1)}
	if r.Last > s.ceiling {
		return r, false
	}
	s.last = r.Last
	return r, true
}

// Raise takes a ceiling that has become durable.
func (s *Sequencer) Raise(ceiling mvcc.Timestamp) { s.ceiling = max(s.ceiling, ceiling) }

// Last returns the newest timestamp that may have been given out.
func (s *Sequencer) Last() mvcc.Timestamp { return s.last }
