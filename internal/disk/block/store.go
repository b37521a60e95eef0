package block

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/disk"
)

// SegmentID numbers a segment file. Zero is no segment.
type SegmentID uint32

// Ref is the place of a block.
type Ref struct {
	Segment        SegmentID
	Offset, Length uint32
}

// ErrGone says that a block was freed while a reader without a Pin was on its way to it.
var ErrGone = fmt.Errorf("the segment is %w", errs.ErrClosed)

var errMissing = errors.New("the file is missing")

// Store is a node's segments. It is safe for many goroutines.
type Store struct {
	folder       disk.Folder
	segmentBytes int64
	// files lets readers find a segment without the lock that writers hold.
	files     sync.Map
	current   atomic.Pointer[era]
	bytesRead atomic.Int64
	suspects  suspects

	erasMu sync.Mutex
	// past is the eras that are over and still have pins, or follow one that has, oldest first.
	past []*era

	mu sync.Mutex
	// segments leaves out those that only wait for their readers.
	segments map[SegmentID]*segment
	active   *segment
	last     SegmentID
	// tail has the last blocks of the active segment, which are written together.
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
	// quarantined says that it can't be emptied, for damage.
	quarantined bool

	mu   sync.RWMutex
	file vfs.File
	gone bool
	// syncMu guards syncErr. A failed sync may have dropped any batch's bytes, so it sticks.
	syncMu  sync.Mutex
	syncErr error
	// started is how far the disk has been told to begin writing.
	started int64
}

// Open opens the segments that have live bytes, as the catalog lists them, and deletes the others.
func Open(fs vfs.FS, dir string, live map[SegmentID]int64, segmentBytes int64) (*Store, error) {
	s := &Store{
		folder:       disk.Folder{FS: fs, Dir: dir, Magic: "KiVi seg", Suffix: ".seg"},
		segmentBytes: segmentBytes,
		segments:     map[SegmentID]*segment{},
	}
	s.current.Store(&era{store: s})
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
			return nil, errs.Corrupt(s.path(id), 0, errMissing)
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

// Read returns a block that is valid until the buffer's next use, or with a nil buffer for good.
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

// BytesRead returns what has been read so far.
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
	if errors.Is(err, fs.ErrNotExist) {
		err = errs.Corrupt(seg.path, 0, errMissing)
	}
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

// close reports whether the segment was open until now.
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
