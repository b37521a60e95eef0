package block

import (
	"cmp"
	"slices"
	"sync/atomic"
)

// Pin keeps every segment that exists when it is taken. A reader takes it
// before it looks for a root. Pins form a chain, in which each holds the next.
type Pin struct {
	holders atomic.Int64
	// free is called when it is released, and is what made it give way to next.
	free func()
	next *Pin
}

func newPin(holders int64) *Pin {
	p := new(Pin)
	p.holders.Store(holders)
	return p
}

// Pin takes no lock.
func (s *Store) Pin() *Pin {
	for {
		p := s.current.Load()
		if n := p.holders.Load(); n > 0 && p.holders.CompareAndSwap(n, n+1) {
			return p
		}
	}
}

// Release must be called once.
func (p *Pin) Release() {
	for ; p != nil && p.holders.Add(-1) == 0; p = p.next {
		p.free()
	}
}

// AfterReaders calls free once the pins that are held now have been released.
func (s *Store) AfterReaders(free func()) {
	s.mu.Lock()
	old := s.current.Load()
	old.free, old.next = free, newPin(2)
	s.current.Store(old.next)
	s.mu.Unlock()
	old.Release()
}

// retire deletes the empty segments as soon as their readers are done.
func (s *Store) retire() {
	var empty []*segment
	s.mu.Lock()
	for id, seg := range s.segments {
		if seg.live == 0 && seg.pending == 0 {
			empty = append(empty, seg)
			delete(s.segments, id)
			if seg == s.active {
				s.active, s.tail = nil, nil
			}
		}
	}
	s.mu.Unlock()
	for _, seg := range empty {
		s.AfterReaders(func() {
			s.files.Delete(seg.id)
			if ours, _ := seg.close(); ours {
				// What can't be deleted now is deleted by the next Open.
				_ = s.folder.FS.Remove(s.path(seg.id))
			}
		})
	}
}

// Seal starts a new segment for the next block.
func (s *Store) Seal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.seal()
}

// Sparse picks a few of the emptiest segments whose rewriting brings the dead bytes
// down to a share of the live ones, and seals them. It picks none until the
// dead bytes pass both twice that share and slack, so that each pass is worth its walk.
func (s *Store) Sparse(share float64, slack int64) map[SegmentID]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var live, dead int64
	var candidates []*segment
	for _, seg := range s.segments {
		if seg.pending == 0 && !seg.spared {
			live, dead = live+seg.live, dead+seg.size-seg.live
			candidates = append(candidates, seg)
		}
	}
	allowed := int64(share * float64(live))
	if dead <= max(2*allowed, slack) {
		return nil
	}
	slices.SortFunc(candidates, func(a, b *segment) int { return cmp.Compare(a.live*b.size, b.live*a.size) })
	// A pass holds up flushes, and needs room for its copies.
	const segmentsPerPass = 4
	sparse, copied := map[SegmentID]bool{}, int64(0)
	for _, seg := range candidates {
		if dead <= allowed || copied >= segmentsPerPass*s.segmentBytes {
			break
		}
		sparse[seg.id], dead, copied = true, dead-(seg.size-seg.live), copied+seg.live
		if seg == s.active {
			_ = s.seal()
		}
	}
	return sparse
}

// Spare keeps Sparse from picking these segments again, until ForgetSpared.
func (s *Store) Spare(segments map[SegmentID]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, seg := range s.segments {
		seg.spared = seg.spared || segments[id]
	}
}

// ForgetSpared undoes Spare.
func (s *Store) ForgetSpared() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, seg := range s.segments {
		seg.spared = false
	}
}
