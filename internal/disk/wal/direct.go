package wal

import (
	"errors"
	"math/bits"
	"syscall"

	"github.com/cockroachdb/pebble/vfs"
)

const (
	pageBytes = 4 << 10
	// largestDirectBytes bounds the groups that are written directly, and so the buffer.
	largestDirectBytes = 1 << 20
	// mostReservedBytes bounds the space that is reserved ahead of large groups.
	mostReservedBytes = 4 << 20
)

// directWriter writes groups past the operating system's cache, which takes about a fifth off the time of a write and its sync. Such a
// write must cover whole pages, so it repeats the bytes before the group in its first page, as the cache's own write would.
//
// Direct and cached access to a file must not overlap, so it is only for a log that nobody reads while it is written. Its zero value is off.
type directWriter struct {
	// buffer is nil while the writer is off. Go aligns so large an allocation to a page.
	buffer []byte
	// active says that the file is in direct mode. The buffer then starts with the file's last page, as far as that is written.
	active bool
}

// WriteDirectly lets the log bypass the operating system's cache where it can. Nothing may read the log while it takes groups.
func (l *Log) WriteDirectly() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.direct.buffer = make([]byte, smallGroupBytes+2*pageBytes)
}

// reserve allocates space for a large group that would end at an offset, and for more of them, in proportion to what the log has taken so
// far. That halves what the file system must record at each sync. Writing zeros would spare it all, but would double the bytes written.
func (l *Log) reserve(end int64) {
	last := l.last()
	if l.direct.buffer == nil || l.active.Fd() == vfs.InvalidFd || end+pageBytes <= last.reserved {
		return
	}
	until := (min(end+min(l.written, mostReservedBytes), max(end, fileBytes)) + 2*pageBytes) &^ (pageBytes - 1)
	// If there is no such space, the write reports it.
	if allocate(l.active.Fd(), last.length, until-last.length) == nil {
		last.reserved = until
	}
}

// writeAt writes data at the end of a file's frames. The file reads as zeros from there up to size.
func (d *directWriter) writeAt(f vfs.File, data []byte, at, size int64) error {
	before := int(at % pageBytes)
	end := before + len(data)
	padded := (end + pageBytes - 1) &^ (pageBytes - 1)
	if start := at - int64(before); len(data) <= largestDirectBytes && start+int64(padded) <= size && d.enter(f, start, before) {
		if padded > len(d.buffer) {
			grown := make([]byte, 1<<bits.Len(uint(padded)))
			copy(grown, d.buffer[:before])
			d.buffer = grown
		}
		copy(d.buffer[before:], data)
		clear(d.buffer[end:padded])
		_, err := f.WriteAt(d.buffer[:padded], start)
		if !errors.Is(err, syscall.EINVAL) {
			copy(d.buffer, d.buffer[end&^(pageBytes-1):end])
			return err
		}
		// The file system wants another alignment.
		d.buffer = nil
	}
	if err := d.leave(f); err != nil {
		return err
	}
	_, err := f.WriteAt(data, at)
	return err
}

// enter puts a file in direct mode, and reports whether it is in it. Its last page starts at an offset, and has so many bytes.
func (d *directWriter) enter(f vfs.File, offset int64, bytes int) bool {
	if d.buffer == nil || d.active {
		return d.active
	}
	if f.Fd() != vfs.InvalidFd {
		_, err := f.ReadAt(d.buffer[:bytes], offset)
		d.active = err == nil && setDirect(f.Fd(), true) == nil
	}
	if !d.active {
		d.buffer = nil
	}
	return d.active
}

// leave must come before any other use of the file.
func (d *directWriter) leave(f vfs.File) error {
	if !d.active {
		return nil
	}
	d.active = false
	return setDirect(f.Fd(), false)
}
