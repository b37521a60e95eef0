package crash

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"slices"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
)

type kind string

// The I/O that changes a disk.
const (
	create  kind = "create"
	reuse   kind = "reuse"
	reopen  kind = "reopen"
	openDir kind = "open the directory"
	write   kind = "write"
	flush   kind = "sync"
	rename  kind = "rename"
	link    kind = "link"
	remove  kind = "remove"
	erase   kind = "remove all of"
	mkdir   kind = "make the directory"
)

// The other events.
const (
	// read is any I/O that changes nothing. It is never in a journal.
	read kind = "read"
	// failedSync leaves the earlier writes to a file in doubt, whatever later syncs report.
	failedSync kind = "fail to sync"
	powerCut   kind = "cut the power"
	// rot flips the bits of data at offset.
	rot kind = "rot"
	// verdict says what the user knows of an action.
	verdict kind = "verdict"
	// agree is a write to the cluster's metadata.
	agree kind = "agree on metadata"
)

// noNode is the node of an event that touches no disk.
const noNode = -1

// handle numbers an open file: the place in the journal of the event that opened it.
type handle int

type event struct {
	kind       kind
	node       int
	path, from string
	handle     handle
	data       []byte
	// offset is negative in a write that follows the last.
	offset int64

	action  *action
	outcome outcome
	agreed  memmeta.Write
}

func (e event) String() string { return fmt.Sprintf("%s %s on node %d", e.kind, e.path, e.node+1) }

// journal is all that has happened to some disks, and all that their user was
// told. So each prefix is both a state of the disks and what must be found there.
type journal []event

func (j journal) with(events ...event) journal { return append(slices.Clip(j), events...) }

// apply does an event's I/O. open has the files by handle.
func (e event) apply(fs *vfs.MemFS, open map[handle]vfs.File) (err error) {
	switch e.kind {
	case create:
		open[e.handle], err = fs.Create(e.path)
	case reuse:
		open[e.handle], err = fs.ReuseForWrite(e.from, e.path)
	case reopen:
		open[e.handle], err = fs.OpenReadWrite(e.path)
	case openDir:
		open[e.handle], err = fs.OpenDir(e.path)
	case write:
		if e.offset < 0 {
			_, err = open[e.handle].Write(bytes.Clone(e.data))
		} else {
			_, err = open[e.handle].WriteAt(bytes.Clone(e.data), e.offset)
		}
	case flush:
		err = open[e.handle].Sync()
	case rename:
		err = fs.Rename(e.from, e.path)
	case link:
		err = fs.Link(e.from, e.path)
	case remove:
		err = fs.Remove(e.path)
	case erase:
		err = fs.RemoveAll(e.path)
	case mkdir:
		err = fs.MkdirAll(e.path, 0o755)
	case powerCut:
		fs.ResetToSyncedState()
	case rot:
		var file vfs.File
		if file, err = fs.OpenReadWrite(e.path); err == nil {
			b := make([]byte, 1)
			_, err = file.ReadAt(b, e.offset)
			_, writeErr := file.WriteAt([]byte{b[0] ^ e.data[0]}, e.offset)
			err = errors.Join(err, writeErr, file.Sync(), file.Close())
		}
	}
	return err
}

// replay returns a node's disk, with what is not synced still not synced.
func (j journal) replay(node int) *vfs.MemFS {
	fs, open := vfs.NewStrictMem(), map[handle]vfs.File{}
	for _, e := range j {
		if e.node != node {
			continue
		}
		if err := e.apply(fs, open); err != nil {
			panic(fmt.Sprintf("replaying %v: %v", e, err))
		}
	}
	return fs
}

// unsynced returns the places of a node's writes that a power cut puts at risk, by file and in order.
func (j journal) unsynced(node int) (files [][]int) {
	synced, index := map[string]bool{}, map[handle]int{}
	for i, e := range slices.Backward(j) {
		switch {
		case e.node != node:
		case e.kind == powerCut:
			return files
		case e.kind == flush || e.kind == failedSync:
			synced[e.path] = e.kind == flush
		case e.kind == write && !synced[e.path] && len(e.data) > 0:
			if _, seen := index[e.handle]; !seen {
				index[e.handle], files = len(files), append(files, nil)
			}
			files[index[e.handle]] = slices.Insert(files[index[e.handle]], 0, i)
		}
	}
	return files
}

// cut is a power cut that loses all that was not synced.
func (j journal) cut(node int) journal {
	for i, e := range j {
		if e.kind == failedSync && e.node == node {
			j = slices.Clone(j)
			for _, writes := range j[:i].unsynced(node) {
				for _, at := range writes {
					if j[at].path == e.path {
						j[at].data = make([]byte, len(j[at].data))
					}
				}
			}
		}
	}
	return j.with(event{kind: powerCut, node: node})
}

// tear is a power cut that keeps a part of what was not synced: of each file a
// prefix, or all with a part zeroed or garbled; of each directory all names or none.
func (j journal) tear(node int, random *rand.Rand) journal {
	j = slices.Clone(j)
	for _, writes := range j.unsynced(node) {
		torn := random.IntN(len(writes))
		e := &j[writes[torn]]
		e.data = bytes.Clone(e.data)
		from := random.IntN(len(e.data))
		part := e.data[from : from+1+random.IntN(len(e.data)-from)]
		switch random.IntN(3) {
		case 0:
			e.data = e.data[:from]
			for _, later := range writes[torn+1:] {
				j[later].data = nil
			}
		case 1:
			clear(part)
		default:
			for i := range part {
				part[i] = byte(random.Uint32())
			}
		}
		j = append(j, event{kind: flush, node: node, path: e.path, handle: e.handle})
	}
	for _, dir := range directories(j.replay(node), "/") {
		if h := handle(len(j)); random.IntN(3) > 0 {
			j = append(j, event{kind: openDir, node: node, path: dir, handle: h}, event{kind: flush, node: node, path: dir, handle: h})
		}
	}
	return j.with(event{kind: powerCut, node: node})
}

// walk visits all below a directory, in order.
func walk(fs vfs.FS, dir string, visit func(name string, size int64, isDir bool)) {
	names, _ := fs.List(dir)
	slices.Sort(names)
	for _, name := range names {
		name = path.Join(dir, name)
		info, err := fs.Stat(name)
		if err != nil {
			panic(err)
		}
		if visit(name, info.Size(), info.IsDir()); info.IsDir() {
			walk(fs, name, visit)
		}
	}
}

func directories(fs vfs.FS, root string) []string {
	dirs := []string{root}
	walk(fs, root, func(name string, _ int64, isDir bool) {
		if isDir {
			dirs = append(dirs, name)
		}
	})
	return dirs
}
