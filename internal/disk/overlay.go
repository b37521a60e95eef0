package disk

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/vfs"
)

// overlay is the file system that NewOverlay returns.
type overlay struct {
	// FS is the upper, in-memory layer. It serves the methods that overlay does not override.
	vfs.FS
	below vfs.FS
	// removed has the names in the lower layer that are hidden.
	removed sync.Map
}

// NewOverlay returns a file system that reads from below and keeps every change in memory, so that a store opened on it recovers as usual
// and cannot touch the disk. A file of below can be read, renamed and removed, but not changed. It is safe for many goroutines.
func NewOverlay(below vfs.FS) vfs.FS { return &overlay{FS: vfs.NewMem(), below: below} }

// layerOf returns the layer that has a file. For a removed file that is the upper layer, which reports it as missing.
func (o *overlay) layerOf(name string) vfs.FS {
	_, removed := o.removed.Load(name)
	if _, err := o.FS.Stat(name); err == nil || removed {
		return o.FS
	}
	return o.below
}

func (o *overlay) Create(name string) (vfs.File, error) {
	if err := o.MkdirAll(o.PathDir(name), 0o755); err != nil {
		return nil, err
	}
	return o.FS.Create(name)
}

func (o *overlay) ReuseForWrite(old, name string) (vfs.File, error) {
	if err := o.Remove(old); err != nil {
		return nil, err
	}
	return o.Create(name)
}

func (o *overlay) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := o.layerOf(name).Open(name, options...)
	if err != nil {
		return nil, err
	}
	return unsynced{file}, nil
}

// OpenReadWrite returns a file that can be synced, but not written.
func (o *overlay) OpenReadWrite(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return o.Open(name, options...)
}

func (o *overlay) OpenDir(name string) (vfs.File, error) {
	if err := o.MkdirAll(name, 0o755); err != nil {
		return nil, err
	}
	return o.FS.OpenDir(name)
}

func (o *overlay) Stat(name string) (os.FileInfo, error) { return o.layerOf(name).Stat(name) }

func (o *overlay) Remove(name string) error {
	_, err := o.Stat(name)
	if err == nil && o.layerOf(name) == o.FS {
		err = o.FS.Remove(name)
	}
	o.removed.Store(name, true)
	return err
}

func (o *overlay) Rename(old, name string) error {
	if err := vfs.CopyAcrossFS(o, old, o, name); err != nil {
		return err
	}
	return o.Remove(old)
}

func (o *overlay) List(dir string) ([]string, error) {
	names, err := o.below.List(dir)
	upper, upperErr := o.FS.List(dir)
	if err != nil && (upperErr != nil || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return o.layerOf(o.PathJoin(dir, name)) == o.FS })
	return append(names, upper...), nil
}

// Lock takes no lock in the lower layer.
func (o *overlay) Lock(name string) (io.Closer, error) {
	if err := o.MkdirAll(o.PathDir(name), 0o755); err != nil {
		return nil, err
	}
	return o.FS.Lock(name)
}

type unsynced struct{ vfs.File }

func (unsynced) Sync() error     { return nil }
func (unsynced) SyncData() error { return nil }
