package crash

import (
	"bytes"
	"io"
	"os"
	"sync"
	"syscall"

	"github.com/cockroachdb/pebble/vfs"
)

// failure makes one node's I/O fail.
type failure struct {
	node int
	// errno is EIO, which any I/O can give, or ENOSPC, which only those that need space can.
	errno syscall.Errno
	// at counts the I/O that can give errno, from 1. If it is zero, they are only counted.
	at      int
	lasting bool

	seen int
	// first is the I/O that failed first. fired is closed then.
	first event
	// start is the one of the node's starts that it struck.
	start int
	fired chan struct{}
}

func (f *failure) strikes(e event, start int) bool {
	if f == nil || e.node != f.node || f.errno == syscall.ENOSPC && (e.kind == read || e.kind == openDir || e.kind == remove || e.kind == erase) {
		return false
	}
	if f.seen++; f.seen == f.at {
		f.first, f.start = e, start
		close(f.fired)
	}
	return f.seen == f.at || f.lasting && f.at > 0 && f.seen > f.at
}

// recorder keeps the journal of all nodes, in one order.
type recorder struct {
	mu      sync.Mutex
	journal journal
	failure *failure
}

func (r *recorder) note(e event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.journal = append(r.journal, e)
}

// now returns the journal so far.
func (r *recorder) now() journal {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.journal.with()
}

// disk is a strict memory file system that records its changes and can fail.
type disk struct {
	*vfs.MemFS
	*recorder
	node int
	open map[handle]vfs.File
	// starts counts the times that a node has begun to start on it.
	starts int
}

// home is the directory of each node on its own disk.
const home = "/store"

// do does an I/O, and returns the file that it opens, if any.
func (d *disk) do(e event) (vfs.File, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	e.node = d.node
	var refusal error
	if d.failure.strikes(e, d.starts) {
		refusal = &os.PathError{Op: string(e.kind), Path: e.path, Err: d.failure.errno}
		switch e.kind {
		case write:
			e.data = e.data[:len(e.data)/2]
		case flush:
			e.kind = failedSync
		default:
			return nil, refusal
		}
	}
	if e.kind == read {
		return nil, nil
	}
	if e.kind != write && e.kind != flush {
		e.handle = handle(len(d.journal))
	}
	if err := e.apply(d.MemFS, d.open); err != nil {
		return nil, err
	}
	d.journal = append(d.journal, e)
	return &file{d.open[e.handle], d, e.path, e.handle}, refusal
}

func (d *disk) try(e event) error {
	_, err := d.do(e)
	return err
}

func (d *disk) Create(name string) (vfs.File, error) { return d.do(event{kind: create, path: name}) }

func (d *disk) OpenDir(name string) (vfs.File, error) { return d.do(event{kind: openDir, path: name}) }

func (d *disk) OpenReadWrite(name string, _ ...vfs.OpenOption) (vfs.File, error) {
	return d.do(event{kind: reopen, path: name})
}

func (d *disk) ReuseForWrite(from, to string) (vfs.File, error) {
	return d.do(event{kind: reuse, from: from, path: to})
}

func (d *disk) Rename(from, to string) error { return d.try(event{kind: rename, from: from, path: to}) }
func (d *disk) Link(from, to string) error   { return d.try(event{kind: link, from: from, path: to}) }
func (d *disk) Remove(name string) error     { return d.try(event{kind: remove, path: name}) }
func (d *disk) RemoveAll(name string) error  { return d.try(event{kind: erase, path: name}) }

func (d *disk) MkdirAll(dir string, _ os.FileMode) error { return d.try(event{kind: mkdir, path: dir}) }

// reading does an I/O that changes nothing.
func reading[T any](d *disk, name string, do func(string) (T, error)) (result T, err error) {
	if err := d.try(event{kind: read, path: name}); err != nil {
		return result, err
	}
	return do(name)
}

// Lock makes a file, which a crash can lose like any other.
func (d *disk) Lock(name string) (io.Closer, error) {
	if err := d.try(event{kind: create, path: name}); err != nil {
		return nil, err
	}
	return d.MemFS.Lock(name)
}

func (d *disk) List(dir string) ([]string, error)     { return reading(d, dir, d.MemFS.List) }
func (d *disk) Stat(name string) (os.FileInfo, error) { return reading(d, name, d.MemFS.Stat) }

func (d *disk) Open(name string, _ ...vfs.OpenOption) (vfs.File, error) {
	return reading(d, name, func(name string) (vfs.File, error) {
		opened, err := d.MemFS.Open(name)
		if err != nil {
			return nil, err
		}
		return &file{File: opened, disk: d, path: name}, nil
	})
}

type file struct {
	vfs.File
	disk   *disk
	path   string
	handle handle
}

func (f *file) Read(p []byte) (int, error) {
	return reading(f.disk, f.path, func(string) (int, error) { return f.File.Read(p) })
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	return reading(f.disk, f.path, func(string) (int, error) { return f.File.ReadAt(p, offset) })
}

func (f *file) Write(p []byte) (int, error) { return f.WriteAt(p, -1) }

func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	if err := f.disk.try(event{kind: write, path: f.path, handle: f.handle, data: bytes.Clone(p), offset: offset}); err != nil {
		return len(p) / 2, err
	}
	return len(p), nil
}

func (f *file) Sync() error     { return f.disk.try(event{kind: flush, path: f.path, handle: f.handle}) }
func (f *file) SyncData() error { return f.Sync() }
