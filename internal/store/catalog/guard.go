package catalog

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/disk"
)

// guard is the file system that Pebble sees. When a write fails, Pebble panics, keeps its locks or retries forever. So the guard hides the
// first failure from Pebble, and from then on drops every change while reporting success. The directory stays as a crash at that moment
// would have left it.
type guard struct {
	vfs.FS
	logger   *slog.Logger
	readOnly bool
	// stopped is cancelled with the first failure as its cause.
	stopped context.Context
	stop    context.CancelCauseFunc
	// changing is read-locked during each change. Whoever write-locks it sees files that do not change.
	changing sync.RWMutex
}

func newGuard(fs vfs.FS, logger *slog.Logger) *guard {
	g := &guard{FS: fs, logger: logger}
	g.stopped, g.stop = context.WithCancelCause(context.Background())
	return g
}

// explain returns the first failure, of which err would be a consequence, or else err.
func (g *guard) explain(err error) error {
	if cause := context.Cause(g.stopped); cause != nil {
		return cause
	}
	return err
}

// change runs do, unless changes are being dropped.
func (g *guard) change(do func() error) error {
	g.changing.RLock()
	defer g.changing.RUnlock()
	if !g.readOnly && g.stopped.Err() == nil {
		if err := do(); err != nil {
			g.stop(err)
		}
	}
	return nil
}

// diskError is a failed read or close, which does not imply that the data is corrupt.
type diskError struct{ error }

func (e diskError) Unwrap() error { return e.error }

// read passes on the error of a read. A failure stops all changes, since Pebble might mistake it for the end of a file.
func (g *guard) read(err error) error {
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrNotExist) {
		g.stop(diskError{err})
	}
	return err
}

// writable returns the file that open returns, or an in-memory dummy if changes are being dropped.
func (g *guard) writable(open func() (vfs.File, error)) (vfs.File, error) {
	f := &guardedFile{vfs.NewMemFile(nil), g}
	return f, g.change(func() error {
		file, err := open()
		if err == nil {
			f.File = file
		}
		return err
	})
}

func (g *guard) readable(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, g.read(err)
	}
	return &guardedFile{file, g}, nil
}

func (g *guard) Create(name string) (vfs.File, error) {
	return g.writable(func() (vfs.File, error) { return g.FS.Create(name) })
}

func (g *guard) OpenReadWrite(name string, _ ...vfs.OpenOption) (vfs.File, error) {
	return g.writable(func() (vfs.File, error) { return g.FS.OpenReadWrite(name) })
}

func (g *guard) ReuseForWrite(from, to string) (vfs.File, error) {
	return g.writable(func() (vfs.File, error) { return g.FS.ReuseForWrite(from, to) })
}

func (g *guard) OpenDir(name string) (vfs.File, error) {
	return g.writable(func() (vfs.File, error) { return g.FS.OpenDir(name) })
}

func (g *guard) Open(name string, _ ...vfs.OpenOption) (vfs.File, error) {
	if strings.HasPrefix(g.PathBase(name), "OPTIONS-") {
		// Pebble's options file has no checksum, and nothing in it is needed.
		return vfs.NewMemFile(nil), nil
	}
	return g.readable(g.FS.Open(name))
}

func (g *guard) List(dir string) ([]string, error) {
	names, err := g.FS.List(dir)
	if errors.Is(err, os.ErrNotExist) {
		return nil, nil
	}
	return names, g.read(err)
}

func (g *guard) Stat(name string) (os.FileInfo, error) {
	info, err := g.FS.Stat(name)
	return info, g.read(err)
}

func (g *guard) Link(from, to string) error {
	return g.change(func() error { return g.FS.Link(from, to) })
}

func (g *guard) Rename(from, to string) error {
	return g.change(func() error { return g.FS.Rename(from, to) })
}

func (g *guard) Remove(name string) error {
	return g.change(func() error {
		if err := g.FS.Remove(name); !errors.Is(err, os.ErrNotExist) {
			return err
		}
		return nil
	})
}

func (g *guard) RemoveAll(name string) error {
	return g.change(func() error { return g.FS.RemoveAll(name) })
}

func (g *guard) MkdirAll(dir string, mode os.FileMode) error {
	return g.change(func() error { return g.FS.MkdirAll(dir, mode) })
}

// Lock locks nothing: the store's own lock covers the catalog, and a check opens it a second time.
func (g *guard) Lock(string) (io.Closer, error) { return io.NopCloser(nil), nil }

type guardedFile struct {
	vfs.File
	guard *guard
}

func (f *guardedFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	return n, f.guard.read(err)
}

func (f *guardedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.ReadAt(p, offset)
	return n, f.guard.read(err)
}

func (f *guardedFile) Stat() (os.FileInfo, error) {
	info, err := f.File.Stat()
	return info, f.guard.read(err)
}

func (f *guardedFile) Write(p []byte) (int, error) {
	return len(p), f.guard.change(func() error {
		_, err := f.File.Write(p)
		return err
	})
}

func (f *guardedFile) WriteAt(p []byte, offset int64) (int, error) {
	return len(p), f.guard.change(func() error {
		_, err := f.File.WriteAt(p, offset)
		return err
	})
}

func (f *guardedFile) Sync() error { return f.guard.change(f.File.Sync) }

func (f *guardedFile) SyncData() error {
	return f.guard.change(func() error { return disk.Uninterrupted(f.File.SyncData) })
}

// SyncTo and Preallocate are hints, which files this small don't need.
func (f *guardedFile) SyncTo(int64) (bool, error)     { return false, nil }
func (f *guardedFile) Preallocate(int64, int64) error { return nil }

func (f *guardedFile) Close() error {
	if err := f.File.Close(); err != nil {
		f.guard.stop(diskError{err})
	}
	return nil
}
