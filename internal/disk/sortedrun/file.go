// Package sortedrun keeps the writes of a large transaction on disk, as sorted runs, where the transaction can read them. At commit they
// are merged into one run, which becomes the body of the log record. Partitions read that run too, until they have applied it. Start with
// [Writer] and [Run].
//
// After its header a file is a list of pages, in the order of table and key:
//
//	u32 checksum of the rest | u32 length | mvcc.Writes, with no commit item
//
// The index of a run is only in memory, since a replay reads from start to end.
package sortedrun

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
)

const (
	pageHeaderBytes = 8
	// partBytes is roughly the size of one sequential read.
	partBytes = 1 << 20
)

// ErrGone says that a run was released while a reader was about to read it.
var ErrGone = fmt.Errorf("the run is %w", errs.ErrClosed)

// Folder is the runs in a directory. It is safe for many goroutines.
type Folder struct {
	folder disk.Folder

	mu   sync.Mutex
	last uint32
	// open is nil after Close.
	open map[*File]struct{}
}

// NewFolder returns the runs in dir, without touching the disk. Call Sweep before the first Create.
func NewFolder(files vfs.FS, dir string) *Folder {
	return &Folder{folder: disk.Folder{FS: files, Dir: dir, Magic: "KiVi run", Suffix: ".run"}, open: map[*File]struct{}{}}
}

// Open opens a run that the log names.
func (f *Folder) Open(name mvcc.Run) (*File, error) {
	file, err := f.folder.Open(name.Number)
	if err != nil {
		return nil, err
	}
	return f.adopt(name, file)
}

func (f *Folder) adopt(name mvcc.Run, file vfs.File) (*File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.open == nil {
		return nil, errors.Join(ErrGone, file.Close())
	}
	adopted := &File{Name: name, folder: f, file: file, references: 1}
	f.open[adopted] = struct{}{}
	return adopted, nil
}

// Sweep deletes the runs that are not open. After the log has been opened, those belong to transactions that never committed.
func (f *Folder) Sweep() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	kept := map[uint32]bool{}
	for file := range f.open {
		kept[file.Name.Number] = true
	}
	numbers, err := f.folder.List()
	for _, number := range numbers {
		if f.last = number; !kept[number] {
			err = errors.Join(err, f.folder.FS.Remove(f.folder.Path(number)))
		}
	}
	return err
}

// Close closes every run, and deletes none.
func (f *Folder) Close() (err error) {
	f.mu.Lock()
	open := f.open
	f.open = nil
	f.mu.Unlock()
	for file := range open {
		file.mu.Lock()
		err = errors.Join(err, file.close())
		file.mu.Unlock()
	}
	return err
}

// File is the file of a run. It is safe for many goroutines, and is deleted when its last reference is released.
type File struct {
	Name   mvcc.Run
	folder *Folder

	mu sync.RWMutex
	// file is nil once it is closed.
	file       vfs.File
	references int
}

// Retain adds a reference. The caller must have one already.
func (f *File) Retain() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.references++
}

// Release drops a reference.
func (f *File) Release() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.references--; f.references > 0 || f.file == nil {
		return
	}
	// If this fails, the next Sweep deletes the file.
	_ = f.close()
	_ = f.folder.folder.FS.Remove(f.path())
	f.folder.mu.Lock()
	defer f.folder.mu.Unlock()
	delete(f.folder.open, f)
}

func (f *File) close() error {
	file := f.file
	if f.file = nil; file == nil {
		return nil
	}
	return file.Close()
}

func (f *File) path() string { return f.folder.folder.Path(f.Name.Number) }

func (f *File) with(use func(vfs.File) error) error {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.file == nil {
		return ErrGone
	}
	return use(f.file)
}

// Sync makes the run durable.
func (f *File) Sync() error { return f.with(vfs.File.SyncData) }

func (f *File) readAt(dst []byte, offset int64) error {
	return f.with(func(file vfs.File) error { return disk.ReadAt(file, f.path(), dst, offset) })
}

// pageEnd returns the end of the page at an offset.
func (f *File) pageEnd(offset int64) (int64, error) {
	var header [pageHeaderBytes]byte
	if err := f.readAt(header[:], offset); err != nil {
		return 0, err
	}
	end := offset + pageHeaderBytes + int64(binary.LittleEndian.Uint32(header[4:]))
	if end > f.Name.Length {
		return 0, errs.Corrupt(f.path(), offset, io.ErrUnexpectedEOF)
	}
	return end, nil
}

// appendPage appends the writes of the page from offset to end.
func (f *File) appendPage(dst mvcc.Writes, offset, end int64) (mvcc.Writes, error) {
	start := len(dst)
	dst = slices.Grow(dst, int(end-offset))
	data := dst[start : start+int(end-offset)]
	if err := f.readAt(data, offset); err != nil {
		return nil, err
	}
	if binary.LittleEndian.Uint32(data) != codec.Checksum(data[4:]) {
		return nil, errs.Corrupt(f.path(), offset, codec.ErrChecksum)
	}
	if start == 0 {
		return data[pageHeaderBytes:], nil
	}
	return append(dst, data[pageHeaderBytes:]...), nil
}

// readPage returns the page at an offset, in memory of its own.
func (f *File) readPage(offset int64) (mvcc.Writes, error) {
	end, err := f.pageEnd(offset)
	if err != nil {
		return nil, err
	}
	return f.appendPage(nil, offset, end)
}

// ReadPart returns the pages from an offset on, about partBytes of them, as the writes of a commit, and the offset of the next part. The
// offset is zero before the first part and after the last.
func (f *File) ReadPart(offset int64, commit mvcc.Timestamp) (part mvcc.Writes, next int64, _ error) {
	offset = max(offset, disk.HeaderBytes)
	part = make(mvcc.Writes, 0, max(min(f.Name.Length-offset, partBytes+2*pageBytes), 0)).AppendCommit(commit)
	for offset < f.Name.Length {
		if len(part) >= partBytes {
			return part, offset, nil
		}
		start := len(part)
		end, err := f.pageEnd(offset)
		if err == nil {
			part, err = f.appendPage(part, offset, end)
		}
		if err != nil {
			return nil, 0, err
		}
		// Writes.All would stop silently at a malformed write.
		if err := part[start:].Check(); err != nil {
			return nil, 0, errs.Corrupt(f.path(), offset, err)
		}
		offset = end
	}
	return part, 0, nil
}

// EachPart calls use with every write, in order.
func (f *File) EachPart(commit mvcc.Timestamp, use func(mvcc.Writes) error) error {
	for offset := int64(0); ; {
		part, next, err := f.ReadPart(offset, commit)
		if err == nil {
			err = use(part)
		}
		if offset = next; err != nil || next == 0 {
			return err
		}
	}
}

// ID identifies a large transaction's run on all nodes that have a copy of it.
type ID uint64
