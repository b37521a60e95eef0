package txn

import (
	"fmt"
	"time"

	"github.com/kivi-engine/kivi/internal/mvcc"
)

// CeilingLead is how far the ceiling runs ahead. It costs a sync this often
// while there are commits, and a start after a crash waits at most this long for the clock.
const CeilingLead = 250 * time.Millisecond

// Range is the timestamps above After, up to Last.
type Range struct {
	After mvcc.Timestamp `cbor:"1,keyasint"`
	Last  mvcc.Timestamp `cbor:"2,keyasint"`
}

// Sequencer is the commit sequencer. Its ranges follow the clock and leave no
// gaps, and stay under a durable ceiling, from which the next sequencer starts.
type Sequencer struct {
	last, ceiling mvcc.Timestamp
	save          func(ceiling mvcc.Timestamp) error
}

// NewSequencer starts above the last ceiling that was saved.
func NewSequencer(ceiling mvcc.Timestamp, save func(mvcc.Timestamp) error) *Sequencer {
	return &Sequencer{last: ceiling, ceiling: ceiling, save: save}
}

// Take returns the next range. Its last count timestamps are at or after now.
func (s *Sequencer) Take(count int, now mvcc.Timestamp) (Range, error) {
	r := Range{After: s.last, Last: max(s.last+1, now) + mvcc.Timestamp(count-1)}
	if r.Last > s.ceiling {
		if err := s.setCeiling(r.Last + mvcc.Timestamp(CeilingLead)); err != nil {
			return Range{}, err
		}
	}
	s.last = r.Last
	return r, nil
}

// Close lowers the ceiling to what was used.
func (s *Sequencer) Close() error {
	if s.last == s.ceiling {
		return nil
	}
	return s.setCeiling(s.last)
}

func (s *Sequencer) setCeiling(ceiling mvcc.Timestamp) error {
	if err := s.save(ceiling); err != nil {
		return fmt.Errorf("saving the timestamp ceiling: %w", err)
	}
	s.ceiling = ceiling
	return nil
}
