package block

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/disk"
)

// SegmentID numbers a segment file. Zero is no segment.
type SegmentID uint32

// Ref is the location of a block.
type Ref struct {
	Segment        SegmentID
	Offset, Length uint32
}

// ErrGone says that a block's segment was deleted while a reader without a Pin was about to read it.
var ErrGone = fmt.Errorf("the segment is %w", errs.ErrClosed)

// Store is a node's segments. It is safe for many goroutines.
type Store struct {
	folder       disk.Folder
	segmentBytes int64
	// files lets readers find a segment without the lock that writers hold.
	files     sync.Map
	current   atomic.Pointer[generation]
	bytesRead atomic.Int64
	suspects  suspects

	generationsMu sync.Mutex
	// past has the generations that are over and wait for their own pins or for those of an earlier one, oldest first.
	past []*generation

	mu sync.Mutex
	// segments leaves out the empty segments that only wait for their readers.
	segments map[SegmentID]*segment
	active   *segment
	last     SegmentID
	// tail buffers the last blocks of the active segment.
	tail []byte
}

type segment struct {
	id   SegmentID
	path string
	// written is the length of the file. The rest of size is in Store.tail.
	written atomic.Int64
	// writeErr, guarded by Store.mu, says that some pending blocks never reached the file.
	writeErr error
	// Guarded by Store.mu. Live bytes are in committed trees, pending ones in open batches.
	size, live, pending int64
	// quarantined says that damage keeps the segment from being emptied.
	quarantined bool

	mu   sync.RWMutex
	file vfs.File
	gone bool
	// syncMu guards syncErr, which is permanent, because a failed sync may have dropped the bytes of any batch.
	syncMu  sync.Mutex
	syncErr error
	// started is the length up to which StartSync has been called.
	started int64
}

// Open opens the segments that have live bytes, as the catalog lists them, and deletes the others.
func Open(fs vfs.FS, dir string, live map[SegmentID]int64, segmentBytes int64) (*Store, error) {
	s := &Store{
		folder:       disk.Folder{FS: fs, Dir: dir, Magic: "KiVi seg", Suffix: ".seg"},
		segmentBytes: segmentBytes,
		segments:     map[SegmentID]*segment{},
	}
	s.current.Store(&generation{store: s})
	numbers, err := s.folder.List()
	if err != nil {
		return nil, err
	}
	for _, number := range numbers {
		if s.last = SegmentID(number); live[s.last] == 0 {
			continue
		}
		info, err := fs.Stat(s.folder.Path(number))
		if err != nil {
			return nil, err
		}
		s.add(&segment{id: s.last, size: info.Size(), live: live[s.last]})
	}
	for id := range live {
		if s.segments[id] == nil {
			return nil, errs.Missing(s.path(id))
		}
	}
	for _, number := range numbers {
		if live[SegmentID(number)] == 0 {
			err = errors.Join(err, fs.Remove(s.folder.Path(number)))
		}
	}
	return s, err
}

func (s *Store) path(id SegmentID) string { return s.folder.Path(uint32(id)) }

func (s *Store) add(seg *segment) {
	s.segments[seg.id], seg.path = seg, s.path(seg.id)
	seg.written.Store(seg.size)
	s.files.Store(seg.id, seg)
}

// Corrupt returns the error for a block whose content is wrong.
func (s *Store) Corrupt(ref Ref, cause error) error {
	return s.suspect(ref.Segment, errs.Corrupt(s.path(ref.Segment), int64(ref.Offset), cause))
}

// Read returns a block that is valid until the buffer's next use. With a nil buffer, the block has memory of its own.
func (s *Store) Read(ref Ref, buffer *Buffer) (*Block, error) {
	own := buffer == nil
	if own {
		buffer = buffers.Get().(*Buffer)
		defer buffers.Put(buffer)
	}
	buffer.stored = slices.Grow(buffer.stored[:0], int(ref.Length))[:ref.Length]
	if err := s.read(ref, buffer.stored); err != nil {
		return nil, err
	}
	b, err := buffer.decode(buffer.stored, own)
	if err != nil {
		return nil, s.Corrupt(ref, err)
	}
	return b, nil
}

// AppendEncoded appends a block as it is stored, having verified it.
func (s *Store) AppendEncoded(dst []byte, ref Ref) ([]byte, error) {
	dst = slices.Grow(dst, int(ref.Length))
	data := dst[len(dst) : len(dst)+int(ref.Length)]
	if err := s.read(ref, data); err != nil {
		return nil, err
	}
	if err := Verify(data); err != nil {
		return nil, s.Corrupt(ref, err)
	}
	return dst[:len(dst)+len(data)], nil
}

// BytesRead returns the number of bytes read from segments so far.
func (s *Store) BytesRead() int64 { return s.bytesRead.Load() }

func (s *Store) read(ref Ref, dst []byte) error {
	s.bytesRead.Add(int64(len(dst)))
	found, ok := s.files.Load(ref.Segment)
	if !ok {
		return ErrGone
	}
	seg := found.(*segment)
	if int64(ref.Offset)+int64(ref.Length) > seg.written.Load() {
		if err := s.drain(seg); err != nil {
			return err
		}
	}
	err := s.withFile(seg, func(file vfs.File) error {
		return disk.ReadAt(file, seg.path, dst, int64(ref.Offset))
	})
	return s.suspect(ref.Segment, err)
}

// withFile opens a segment at its first use, and keeps it open while use runs.
func (s *Store) withFile(seg *segment, use func(vfs.File) error) (err error) {
	seg.mu.RLock()
	if seg.file != nil {
		defer seg.mu.RUnlock()
		return use(seg.file)
	}
	seg.mu.RUnlock()
	seg.mu.Lock()
	defer seg.mu.Unlock()
	if seg.gone {
		return ErrGone
	}
	if seg.file == nil {
		if seg.file, err = s.folder.Open(uint32(seg.id)); err != nil {
			return err
		}
	}
	return use(seg.file)
}

// close closes the segment for good, and reports whether this call was the first to do so.
func (seg *segment) close() (bool, error) {
	seg.mu.Lock()
	defer seg.mu.Unlock()
	file, gone := seg.file, seg.gone
	seg.file, seg.gone = nil, true
	if file == nil {
		return !gone, nil
	}
	return true, file.Close()
}

// Close closes the files. Later reads fail with ErrGone.
func (s *Store) Close() (err error) {
	for _, seg := range s.files.Range {
		_, closeErr := seg.(*segment).close()
		err = errors.Join(err, closeErr)
	}
	return err
}
