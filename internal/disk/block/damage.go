package block

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"syscall"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// IsDamage reports whether a read's error says that the stored bytes are wrong or lost, so that only another copy can help.
func IsDamage(err error) bool { return errors.Is(err, errs.ErrCorrupt) || errors.Is(err, syscall.EIO) }

// suspects has the segments in which a read has found damage since the last call of TakeSuspects.
type suspects struct {
	mu       sync.Mutex
	segments map[SegmentID]bool
}

// suspect notes the segment if err is damage, and returns err.
func (s *Store) suspect(id SegmentID, err error) error {
	if err == nil || !IsDamage(err) {
		return err
	}
	s.suspects.mu.Lock()
	defer s.suspects.mu.Unlock()
	if s.suspects.segments == nil {
		s.suspects.segments = map[SegmentID]bool{}
	}
	s.suspects.segments[id] = true
	return err
}

// TakeSuspects returns the segments in which a read has found damage since the last call.
func (s *Store) TakeSuspects() (segments map[SegmentID]bool) {
	s.suspects.mu.Lock()
	defer s.suspects.mu.Unlock()
	segments, s.suspects.segments = s.suspects.segments, nil
	return segments
}

// Verifier reads blocks from the disk only to test their checksums. It is for one goroutine.
type Verifier struct {
	store  *Store
	buffer []byte
	// headers caches the check of each segment's header. With a damaged header, the segment could not be opened again.
	headers map[SegmentID]error
}

// NewVerifier returns a verifier that has read nothing yet.
func (s *Store) NewVerifier() *Verifier { return &Verifier{store: s, headers: map[SegmentID]error{}} }

// Verify reads a block, and returns an error if it or its segment's header is damaged.
func (v *Verifier) Verify(ref Ref) error {
	err, known := v.headers[ref.Segment]
	if !known {
		err = v.store.checkHeader(ref.Segment)
		v.headers[ref.Segment] = err
	}
	if err == nil {
		v.buffer = slices.Grow(v.buffer[:0], int(ref.Length))
		_, err = v.store.AppendEncoded(v.buffer, ref)
	}
	return err
}

// checkHeader verifies the header of a segment on disk. If it is damaged, the segment takes no new blocks.
func (s *Store) checkHeader(id SegmentID) error {
	file, err := s.folder.Open(uint32(id))
	if err == nil {
		return file.Close()
	}
	if _, live := s.files.Load(id); !live {
		return ErrGone
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active != nil && s.active.id == id && IsDamage(err) {
		_ = s.seal()
	}
	return s.suspect(id, err)
}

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
