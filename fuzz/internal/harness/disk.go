package harness

import (
	"errors"
	"sync"

	"github.com/cockroachdb/pebble/vfs"
)

// supply is what a disk makes of a sync, which is the only call that makes anything durable.
type supply uint8

const (
	powered supply = iota
	// blackout reports syncs that it has not made. That is sound only if the whole cluster is cut at once.
	blackout
	// unplugged fails them, so that the node promises nothing more to those that go on.
	unplugged
)

var errUnplugged = errors.New("the disk has no power")

// disk is one node's files.
type disk struct {
	*vfs.MemFS
	// mains guards the supply of all the disks of a rig, so that they can be cut at one instant.
	mains  *sync.RWMutex
	supply supply
}

func cut(to supply, members ...*member) {
	members[0].disk.mains.Lock()
	defer members[0].disk.mains.Unlock()
	for _, m := range members {
		m.disk.supply = to
	}
}

func (d *disk) sync(f vfs.File) error {
	d.mains.RLock()
	defer d.mains.RUnlock()
	switch d.supply {
	case blackout:
		return nil
	case unplugged:
		return errUnplugged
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
