// Package wal is a node's redo log on disk. It holds write sets wherever their rows
// live: those of the node's own transactions, and those that it keeps for other nodes.
//
// After its header a file is a list of frames, one for each group commit:
//
//	"KiVg" | u32 file number | u32 checksum of the rest | u32 length of the writes
//	u64 synced | u64 previous | u64 log | u64 visible | u64 newest | mvcc.Writes
//
// Each frame says how much of its file was already synced, and a file's first
// frame says how long the file before it is, and has the newest timestamp so far.
// Damage below either is corruption.
// Only what follows all such marks can be a torn tail. Close adds an empty frame.
// Zeros may follow the last frame.
//
// A large write set lies beside the log as a run, which its frame only names.
package wal

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
)

const (
	fileBytes = 16 << 20
	// smallestCut keeps a trickle of commits from making a file at each flush.
	smallestCut = 256 << 10
	// largestKeptBuffer lets the memory of one large group go.
	largestKeptBuffer = 4 << 20
	// Zeros are written ahead of small groups, whose time goes to the sync and not to their bytes.
	smallGroupBytes = 32 << 10
	mostZeros       = 256 << 10
)

var errClosed = fmt.Errorf("the log is %w", errs.ErrClosed)

// Log is safe for many goroutines.
type Log struct {
	folder disk.Folder
	runs   *sortedrun.Folder
	// end and endAtOpen are what End and EndAtOpen return.
	end       atomic.Uint64
	endAtOpen uint64

	mu sync.Mutex
	// files have consecutive numbers, and the last is active.
	files   []file
	active  vfs.File
	visible mvcc.Timestamp
	// newest has the last timestamp of each log, as far as that has been seen since Open.
	newest  map[mvcc.LogID]mvcc.Timestamp
	tickets tickets
	// first is the file that Open started.
	first  uint32
	buffer []byte
	// err sticks: after a failed write, nobody knows what the file holds.
	err error
}

type file struct {
	number uint32
	// zeros follow length up to size.
	length, size int64
	newest       mvcc.Timestamp
	// staged is the runs that its frames name, which it holds.
	staged []Staged
}

func (f *file) end() uint64 { return uint64(f.number)<<32 | uint64(f.length) }

// Staged is a commit whose writes are in a durable run.
type Staged struct {
	Run    *sortedrun.File
	Commit mvcc.Timestamp
	log    mvcc.LogID
}

// Runs returns the folder in which large write sets are staged.
func (l *Log) Runs() *sortedrun.Folder { return l.runs }

// Group is some commits that become durable together.
type Group struct {
	Log mvcc.LogID
	// Visible is a snapshot: no commit at or below it needs to be sent to its partitions again.
	Visible mvcc.Timestamp
	// Newest bounds the timestamps in Writes and Staged.
	Newest mvcc.Timestamp
	Writes []mvcc.Writes
	Staged []Staged
	// Tickets has a commit item and a ticket for each commit that has one.
	Tickets mvcc.Writes
}

// Append returns once g is durable. After an error, g may or may not be found by the next Open.
// The groups of a log must come in order. A repeat of the last is not written again.
func (l *Log) Append(g Group) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if last := l.newest[g.Log]; g.Newest == last {
		return l.err
	} else if g.Newest < last {
		return fmt.Errorf("the commit at %v comes after that at %v in one log", g.Newest, last)
	}
	if l.err == nil && l.last().length >= fileBytes {
		l.err = l.rotate()
	}
	if l.err != nil {
		return l.err
	}
	for _, s := range g.Staged {
		// Before the write, which may reach the disk even if it fails.
		s.Run.Retain()
		s.log = g.Log
		l.last().staged = append(l.last().staged, s)
		g.Writes = append(slices.Clip(g.Writes), mvcc.Writes(nil).AppendCommit(s.Commit).AppendRun(s.Run.Name))
	}
	l.visible = max(l.visible, g.Visible)
	if len(g.Tickets) > 0 {
		g.Writes = append(slices.Clip(g.Writes), g.Tickets)
	}
	if l.err = l.write(frame{log: g.Log, newest: g.Newest}, g.Writes); l.err != nil {
		return l.err
	}
	l.newest[g.Log] = g.Newest
	return g.Tickets.VisitLogItems(func(mvcc.Run, mvcc.Timestamp) {}, l.tickets.adder(g.Log))
}

func (l *Log) last() *file { return &l.files[len(l.files)-1] }

func (l *Log) write(f frame, writes []mvcc.Writes) error {
	last := l.last()
	f.synced, f.visible = last.length, l.visible
	data := f.encode(l.buffer, last.number, writes)
	if len(data) <= largestKeptBuffer {
		l.buffer = data
	}
	_, err := l.active.WriteAt(data, last.length)
	if end := last.length + int64(len(data)); err == nil && end > last.size && len(writes) > 0 && len(data) < smallGroupBytes {
		err = l.extend(end)
	}
	if err == nil {
		err = l.active.SyncData()
	}
	if err != nil {
		// The operating system may go on showing a frame that it will never write. The next Open must not build on it.
		_, _ = l.active.WriteAt(make([]byte, len(frameMagic)), last.length)
		return fmt.Errorf("writing the log: %w", err)
	}
	last.length, last.newest = last.length+int64(len(data)), max(last.newest, f.newest)
	l.end.Store(last.end())
	return nil
}

var zeros [mostZeros]byte

// extend writes zeros after the last frame, in step with the length of the file. A sync over bytes
// that are there already is much faster, since the file system has nothing of its own to write.
func (l *Log) extend(end int64) error {
	const pageBytes = 4 << 10
	last := l.last()
	last.size = max((end+min(end/4, mostZeros))&^(pageBytes-1), end)
	if last.size == end {
		return nil
	}
	_, err := l.active.WriteAt(zeros[:last.size-end], end)
	return err
}

// rotate starts a file, whose first frame seals the one before.
func (l *Log) rotate() error {
	var previous file
	if len(l.files) > 0 {
		previous = *l.last()
	}
	next, err := l.folder.Create(previous.number + 1)
	if err != nil {
		return fmt.Errorf("starting a log file: %w", err)
	}
	if l.active != nil {
		err = l.active.Close()
	}
	l.active, l.files = next, append(l.files, file{number: previous.number + 1, length: disk.HeaderBytes})
	return errors.Join(err, l.write(frame{previous: previous.length, newest: previous.newest}, nil))
}

// Cut deletes the files that hold only commits at or below durable.
func (l *Log) Cut(durable mvcc.Timestamp) error {
	var freed []Staged
	defer func() {
		// Deleting a large file takes long, so commits go on meanwhile.
		for _, s := range freed {
			s.Run.Release()
		}
	}()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil && l.last().newest <= durable && (l.last().length >= smallestCut || len(l.last().staged) > 0) {
		// What every partition has stored is visible, too.
		l.visible = max(l.visible, durable)
		l.err = l.rotate()
	}
	for l.err == nil && len(l.files) > 1 && l.files[0].newest <= durable {
		if err := l.folder.FS.Remove(l.folder.Path(l.files[0].number)); err != nil {
			return err
		}
		staged := l.files[0].staged
		l.files = l.files[1:]
		// One at a time, so that a crash leaves no gap.
		if l.err = disk.SyncDir(l.folder.FS, l.folder.Dir); l.err == nil {
			freed = append(freed, staged...)
		}
	}
	return l.err
}

// Tail is where a log ends on one node.
type Tail struct {
	// Newest is its last timestamp, unless that is at or below Visible, when it may be zero.
	Newest mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	// Visible is a snapshot that has been reached.
	Visible mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
	// Reopened says that the node has been started since the log began. Its files may then be an older copy.
	Reopened bool `cbor:"3,keyasint,omitempty"`
}

// Tail returns where a log ends.
func (l *Log) Tail(log mvcc.LogID) (Tail, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Tail{Newest: l.newest[log], Visible: l.visible}, l.err
}

// Forget drops what is remembered of the logs that will take no more groups, and that nobody will ask about.
func (l *Log) Forget(gone func(mvcc.LogID) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.newest, func(log mvcc.LogID, _ mvcc.Timestamp) bool { return gone(log) })
}

// Opening returns a number that is higher at each Open.
func (l *Log) Opening() uint32 { return l.first }

// End returns a number that rises with each durable write, also across opens. It takes no lock.
func (l *Log) End() uint64 { return l.end.Load() }

// EndAtOpen returns the End that Open found.
func (l *Log) EndAtOpen() uint64 { return l.endAtOpen }

// Err returns why the log takes no more groups, if it does not.
func (l *Log) Err() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Close seals the log.
func (l *Log) Close() (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		err = l.write(frame{}, nil)
	}
	if l.active != nil {
		err = errors.Join(err, l.active.Close())
	}
	l.active, l.err = nil, errClosed
	return errors.Join(err, l.runs.Close())
}
