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

// Overlay is a file system that reads another one and keeps every change in memory, so a store that is
// opened on it recovers as usual and can't touch the disk. A file of the lower layer can be read, renamed
// and removed, but not changed. An Overlay is safe for many goroutines.
type Overlay struct {
	// FS is the upper layer, to which all goes that has no method here.
	vfs.FS
	below vfs.FS
	// removed has the names below that are hidden.
	removed sync.Map
}

// NewOverlay returns a view of below.
func NewOverlay(below vfs.FS) *Overlay { return &Overlay{FS: vfs.NewMem(), below: below} }

// layerOf returns the layer that has a name, or else the upper one, which then says that it is missing.
func (o *Overlay) layerOf(name string) vfs.FS {
	_, removed := o.removed.Load(name)
	if _, err := o.FS.Stat(name); err == nil || removed {
		return o.FS
	}
	return o.below
}

// Create implements vfs.FS.
func (o *Overlay) Create(name string) (vfs.File, error) {
	if err := o.MkdirAll(o.PathDir(name), 0o755); err != nil {
		return nil, err
	}
	return o.FS.Create(name)
}

// ReuseForWrite implements vfs.FS.
func (o *Overlay) ReuseForWrite(old, name string) (vfs.File, error) {
	if err := o.Remove(old); err != nil {
		return nil, err
	}
	return o.Create(name)
}

// Open implements vfs.FS.
func (o *Overlay) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	file, err := o.layerOf(name).Open(name, options...)
	if err != nil {
		return nil, err
	}
	return unsynced{file}, nil
}

// OpenReadWrite gives a file that can be synced, but not written.
func (o *Overlay) OpenReadWrite(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return o.Open(name, options...)
}

// OpenDir implements vfs.FS.
func (o *Overlay) OpenDir(name string) (vfs.File, error) {
	if err := o.MkdirAll(name, 0o755); err != nil {
		return nil, err
	}
	return o.FS.OpenDir(name)
}

// Stat implements vfs.FS.
func (o *Overlay) Stat(name string) (os.FileInfo, error) { return o.layerOf(name).Stat(name) }

// Remove implements vfs.FS.
func (o *Overlay) Remove(name string) error {
	_, err := o.Stat(name)
	if err == nil && o.layerOf(name) == o.FS {
		err = o.FS.Remove(name)
	}
	o.removed.Store(name, true)
	return err
}

// Rename implements vfs.FS.
func (o *Overlay) Rename(old, name string) error {
	if err := vfs.CopyAcrossFS(o, old, o, name); err != nil {
		return err
	}
	return o.Remove(old)
}

// List implements vfs.FS.
func (o *Overlay) List(dir string) ([]string, error) {
	names, err := o.below.List(dir)
	upper, upperErr := o.FS.List(dir)
	if err != nil && (upperErr != nil || !errors.Is(err, fs.ErrNotExist)) {
		return nil, err
	}
	names = slices.DeleteFunc(names, func(name string) bool { return o.layerOf(o.PathJoin(dir, name)) == o.FS })
	return append(names, upper...), nil
}

// Lock takes no lock below.
func (o *Overlay) Lock(name string) (io.Closer, error) {
	if err := o.MkdirAll(o.PathDir(name), 0o755); err != nil {
		return nil, err
	}
	return o.FS.Lock(name)
}

type unsynced struct{ vfs.File }

func (unsynced) Sync() error     { return nil }
func (unsynced) SyncData() error { return nil }
