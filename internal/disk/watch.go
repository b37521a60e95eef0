package disk

import (
	"errors"
	"fmt"
	"sync/atomic"
	"syscall"

	"github.com/cockroachdb/pebble/vfs"
)

// Watch is a file system that remembers the first failed sync of a directory, or of a file that was created through it.
type Watch struct {
	vfs.FS
	failure atomic.Pointer[error]
}

// Err returns the first failure of a sync, if there has been one.
func (w *Watch) Err() error {
	if err := w.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Create implements vfs.FS.
func (w *Watch) Create(name string) (vfs.File, error) { return w.watch(w.FS.Create(name)) }

// OpenDir implements vfs.FS.
func (w *Watch) OpenDir(name string) (vfs.File, error) { return w.watch(w.FS.OpenDir(name)) }

func (w *Watch) watch(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return watched{file, w}, nil
}

type watched struct {
	vfs.File
	watch *Watch
}

func (f watched) Sync() error     { return f.note(f.File.Sync()) }
func (f watched) SyncData() error { return f.note(Uninterrupted(f.File.SyncData)) }

func (f watched) SyncTo(length int64) (whole bool, err error) {
	err = Uninterrupted(func() (err error) {
		whole, err = f.File.SyncTo(length)
		return err
	})
	return whole, f.note(err)
}

// Uninterrupted retries a sync that a signal has interrupted, as happens on network and FUSE file systems. Package os does that itself, but
// on Linux vfs bypasses it for SyncData and SyncTo.
func Uninterrupted(sync func() error) error {
	for {
		if err := sync(); !errors.Is(err, syscall.EINTR) {
			return err
		}
	}
}

func (f watched) note(err error) error {
	if err != nil {
		f.watch.failure.CompareAndSwap(nil, new(fmt.Errorf("a sync has failed, so the store writes no more until it is opened again: %w", err)))
	}
	return err
}
