package block

import (
	"cmp"
	"slices"
)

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
				// If this fails, the next Open deletes the file.
				_ = s.folder.FS.Remove(s.path(seg.id))
			}
		})
	}
}

// sealActive is seal for a caller that does not hold mu.
func (s *Store) sealActive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.seal()
}

// Sparse picks a few of the emptiest segments, whose rewriting would bring the dead bytes down to share times the live ones, and seals
// them. It picks none until the dead bytes exceed both twice that amount and slack, so that each round is worth its walk over the trees.
func (s *Store) Sparse(share float64, slack int64) map[SegmentID]bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	var live, dead int64
	var candidates []*segment
	for _, seg := range s.segments {
		if seg.pending == 0 && !seg.quarantined {
			live, dead = live+seg.live, dead+seg.size-seg.live
			candidates = append(candidates, seg)
		}
	}
	allowed := int64(share * float64(live))
	if dead <= max(2*allowed, slack) {
		return nil
	}
	slices.SortFunc(candidates, func(a, b *segment) int { return cmp.Compare(a.live*b.size, b.live*a.size) })
	// A round delays flushes, and needs disk space for its copies.
	const segmentsPerRound = 4
	sparse, copied := map[SegmentID]bool{}, int64(0)
	for _, seg := range candidates {
		if dead <= allowed || copied >= segmentsPerRound*s.segmentBytes {
			break
		}
		sparse[seg.id], dead, copied = true, dead-(seg.size-seg.live), copied+seg.live
		if seg == s.active {
			_ = s.seal()
		}
	}
	return sparse
}

// Quarantine keeps Sparse from picking these segments, which damage has kept from being emptied, until ClearQuarantine.
func (s *Store) Quarantine(segments map[SegmentID]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, seg := range s.segments {
		seg.quarantined = seg.quarantined || segments[id]
	}
}

// ClearQuarantine lets Sparse pick every segment again.
func (s *Store) ClearQuarantine() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, seg := range s.segments {
		seg.quarantined = false
	}
}
