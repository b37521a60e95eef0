package block

import (
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// Live returns the bytes of committed blocks in each segment that has any.
func (s *Store) Live() map[SegmentID]int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	live := map[SegmentID]int64{}
	for id, seg := range s.segments {
		if seg.live != 0 {
			live[id] = seg.live
		}
	}
	return live
}

// CheckSegments reads the headers of the live segments, which the caller has pinned,
// and compares their live bytes with those that were found in the trees.
func (s *Store) CheckSegments(live, found map[SegmentID]int64) error {
	for id := range found {
		if live[id] == 0 {
			return errs.Corrupt(s.path(id), 0, errors.New("a tree has blocks in it, and the catalog says that it is empty"))
		}
	}
	for id, bytes := range live {
		if found[id] != bytes {
			return errs.Corrupt(s.path(id), 0, fmt.Errorf("the trees have %d bytes in it, and the catalog says %d", found[id], bytes))
		}
		if err := s.checkHeader(id); err != nil {
			return err
		}
	}
	return nil
}
