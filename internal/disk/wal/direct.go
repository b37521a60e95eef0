package wal

import (
	"errors"
	"syscall"

	"github.com/cockroachdb/pebble/vfs"
)

const pageBytes = 4 << 10

// directWriter writes small groups past the operating system's cache, which takes about a fifth off the time of a write and its sync. Such a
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

// writeAt writes data at the end of a file's frames. The file has zeros from there up to size.
func (d *directWriter) writeAt(f vfs.File, data []byte, at, size int64) error {
	before := int(at % pageBytes)
	end := before + len(data)
	padded := (end + pageBytes - 1) &^ (pageBytes - 1)
	if start := at - int64(before); len(data) < smallGroupBytes && start+int64(padded) <= size && d.enter(f, start, before) {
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
