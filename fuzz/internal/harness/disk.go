package harness

import (
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/vfs"
)

// powerState decides what a disk does on a sync, which is the only call that makes anything durable.
type powerState uint8

const (
	powered powerState = iota
	// dropsSyncs reports success without syncing. That is sound only if the whole cluster loses power at once.
	dropsSyncs
	// failsSyncs returns an error, so that the node acknowledges nothing more to the nodes that keep running.
	failsSyncs
)

var errNoPower = errors.New("the disk has no power")

// disk is one node's files.
type disk struct {
	*vfs.MemFS
	// powerMu guards the power of all the disks of a harness, so that they can lose it at one instant.
	powerMu    *sync.RWMutex
	powerState powerState
}

func setPower(to powerState, members ...*member) {
	members[0].disk.powerMu.Lock()
	defer members[0].disk.powerMu.Unlock()
	for _, m := range members {
		m.disk.powerState = to
	}
}

func (d *disk) sync(f vfs.File) error {
	d.powerMu.RLock()
	defer d.powerMu.RUnlock()
	switch d.powerState {
	case dropsSyncs:
		return nil
	case failsSyncs:
		return errNoPower
	default:
		return f.Sync()
	}
}

type file struct {
	vfs.File
	disk *disk
}

func (f file) Sync() error     { return f.disk.sync(f.File) }
func (f file) SyncData() error { return f.Sync() }

func (d *disk) wrap(f vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return file{f, d}, nil
}

func (d *disk) Create(name string) (vfs.File, error)  { return d.wrap(d.MemFS.Create(name)) }
func (d *disk) OpenDir(name string) (vfs.File, error) { return d.wrap(d.MemFS.OpenDir(name)) }

func (d *disk) Open(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return d.wrap(d.MemFS.Open(name, options...))
}

func (d *disk) OpenReadWrite(name string, options ...vfs.OpenOption) (vfs.File, error) {
	return d.wrap(d.MemFS.OpenReadWrite(name, options...))
}

func (d *disk) ReuseForWrite(old, name string) (vfs.File, error) {
	return d.wrap(d.MemFS.ReuseForWrite(old, name))
}
