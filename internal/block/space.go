package block

import (
	"cmp"
	"slices"
	"sync/atomic"
)

// Pin keeps every segment that exists when it is taken. A reader takes it
// before it looks for a root. Pins form a chain, in which each holds the next.
type Pin struct {
	store   *Store
	holders atomic.Int64
	// dead is the segments that emptied while this pin was the current one.
	dead []*segment
	next *Pin
}

func newPin(s *Store, holders int64) *Pin {
	p := &Pin{store: s}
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
		for _, seg := range p.dead {
			p.store.files.Delete(seg.id)
			if ours, _ := seg.close(); ours {
				// What can't be deleted now is deleted by the next Open.
				_ = p.store.folder.FS.Remove(p.store.path(seg.id))
			}
		}
	}
}

// retire deletes the empty segments as soon as their readers are done.
func (s *Store) retire() {
	s.mu.Lock()
	old := s.current.Load()
	for id, seg := range s.segments {
		if seg.live == 0 && seg.pending == 0 {
			old.dead = append(old.dead, seg)
			delete(s.segments, id)
			if seg == s.active {
				s.active = nil
			}
		}
	}
	retiring := len(old.dead) > 0
	if retiring {
		old.next = newPin(s, 2)
		s.current.Store(old.next)
	}
	s.mu.Unlock()
	if retiring {
		old.Release()
	}
}

// Seal starts a new segment for the next block.
func (s *Store) Seal() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.active = nil
}

// Sparse picks the emptiest segments whose rewriting brings the dead bytes
// down to a share of the live ones, and seals them. It picks none until the
// dead bytes pass both twice that share and slack, so that each pass is worth its walk.
func (s *Store) Sparse(share float64, slack int64) map[SegmentID]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var live, dead int64
	var candidates []*segment
	for _, seg := range s.segments {
		if seg.pending == 0 {
			live, dead = live+seg.live, dead+seg.size-seg.live
			candidates = append(candidates, seg)
		}
	}
	allowed := int64(share * float64(live))
	if dead <= max(2*allowed, slack) {
		return nil
	}
	slices.SortFunc(candidates, func(a, b *segment) int { return cmp.Compare(a.live*b.size, b.live*a.size) })
	sparse := map[SegmentID]bool{}
	for _, seg := range candidates {
		if dead <= allowed {
			break
		}
		sparse[seg.id], dead = true, dead-(seg.size-seg.live)
		if seg == s.active {
			s.active = nil
		}
	}
	return sparse
}
