package block

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"syscall"

	"github.com/kivi-engine/kivi/internal/base/errs"
)

// IsDamage reports whether the error of a read says that the stored bytes are wrong or lost, so that only another copy can help.
func IsDamage(err error) bool { return errors.Is(err, errs.ErrCorrupt) || errors.Is(err, syscall.EIO) }

// suspects is the segments in which some read has met damage, since they were last asked for.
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

// TakeSuspects returns the segments in which a read has met damage since the last call.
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
	// headers has the result of each segment's header, without which no later open could read its blocks.
	headers map[SegmentID]error
}

// NewVerifier returns a verifier that has read nothing yet.
func (s *Store) NewVerifier() *Verifier { return &Verifier{store: s, headers: map[SegmentID]error{}} }

// Verify returns why a block can't be read, if it can't.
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

// checkHeader also keeps new blocks out of a segment whose header is damaged.
func (s *Store) checkHeader(id SegmentID) error {
	file, err := s.folder.Open(uint32(id))
	if err == nil {
		return file.Close()
	}
	if _, live := s.files.Load(id); !live {
		return ErrGone
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = errs.Corrupt(s.path(id), 0, errMissing)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active != nil && s.active.id == id && IsDamage(err) {
		_ = s.seal()
	}
	return s.suspect(id, err)
}
