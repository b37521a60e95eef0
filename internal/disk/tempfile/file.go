package tempfile

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// File is a temporary file that holds the chunks of some runs. It is deleted when the last of those has been read, and is never synced. It
// is safe for many goroutines.
type File struct {
	lease *Lease
	path  string
	// unread counts the runs that have not been read to their end.
	unread atomic.Int64

	// mu is held for reading by reads, which may overlap.
	mu sync.RWMutex
	// file is nil once it is removed.
	file vfs.File
	size int64
	// names lists the file and any directory that have yet to be removed, in that order.
	names []string
}

// extent is the location and the checksum of some written bytes.
type extent struct {
	offset   int64
	size     int
	checksum uint32
}

// Create returns an empty file.
func (l *Lease) Create() (*File, error) {
	s := l.space
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errs.ErrDatabaseClosed
	}
	s.lastFile++
	f := &File{lease: l}
	if err := f.create(fmt.Sprintf("%08d%s", s.lastFile, suffix)); err != nil {
		return nil, spillError(err)
	}
	s.files[f] = true
	l.spilled.Store(true)
	return f, nil
}

func (f *File) create(name string) (err error) {
	s := f.lease.space
	dir := s.dir
	if dir != "" {
		err = s.fs.MkdirAll(dir, 0o755)
	} else {
		// MkdirTemp makes a directory that other users cannot read.
		dir, err = os.MkdirTemp("", "kivi-query")
		f.names = []string{dir}
	}
	if err != nil {
		return err
	}
	f.path = s.fs.PathJoin(dir, name)
	if f.file, err = s.fs.Create(f.path); err == nil {
		f.names = append([]string{f.path}, f.names...)
	}
	if s.dir == "" {
		// Nothing cleans up this directory after a crash, so unlink the file while it is open, where the system allows that.
		_ = f.unlink()
	}
	return err
}

func (f *File) unlink() error {
	for ; len(f.names) > 0; f.names = f.names[1:] {
		if err := f.lease.space.fs.Remove(f.names[0]); err != nil {
			return err
		}
	}
	return nil
}

func spillError(cause error) error {
	return fmt.Errorf("the query outgrew its memory and can't spill to disk; free some space there, or give it more memory: %w", cause)
}

func (f *File) usable() error {
	if f.file == nil {
		return errs.ErrDatabaseClosed
	}
	return f.lease.ctx.Err()
}

func (f *File) write(data []byte) (extent, error) {
	e := extent{size: len(data), checksum: codec.Checksum(data)}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.usable(); err != nil {
		return e, err
	}
	n, err := f.file.Write(data)
	if e.offset, f.size = f.size, f.size+int64(n); err != nil {
		return e, spillError(err)
	}
	return e, nil
}

// writeChunk writes a batch that has no Live mask.
func (f *File) writeChunk(b *vector.Batch) (chunk, error) {
	data := encode(b)
	defer rawbytes.Give(data)
	written, err := f.write(data)
	return chunk{written, b.Len}, err
}

// read returns the bytes of an extent, aligned for numbers. It reuses buffer, which is nil or an earlier result, if that is large enough.
func (f *File) read(e extent, buffer []byte) ([]byte, error) {
	if cap(buffer) < e.size {
		buffer = rawbytes.Aligned(max(e.size, min(2*cap(buffer), mostChunkBytes)))
	}
	data := buffer[:e.size]
	f.mu.RLock()
	defer f.mu.RUnlock()
	if err := f.usable(); err != nil {
		return nil, err
	}
	switch n, err := f.file.ReadAt(data, e.offset); {
	case n < e.size && err != nil && !errors.Is(err, io.EOF):
		return nil, fmt.Errorf("reading %s at offset %d: %w", f.path, e.offset, err)
	case n < e.size:
		return nil, errs.Corrupt(f.path, e.offset, io.ErrUnexpectedEOF)
	case codec.Checksum(data) != e.checksum:
		return nil, errs.Corrupt(f.path, e.offset, codec.ErrChecksum)
	}
	return data, nil
}

// remove closes and deletes the file. It may be called more than once.
func (f *File) remove() (err error) {
	f.mu.Lock()
	if f.file != nil {
		err, f.file = errors.Join(f.file.Close(), f.unlink()), nil
	}
	f.mu.Unlock()
	s := f.lease.space
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.files, f)
	return err
}
