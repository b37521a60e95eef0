// Package wal is a node's write-ahead redo log. It holds whole write sets, wherever their rows live: those of the node's own transactions,
// and those for which it is another node's log replica. Start with [Log.Append] and [Open].
//
// After its header a file is a list of frames, one for each group commit:
//
//	"KiVg" | u32 file number | u32 checksum of the rest | u32 length of the writes
//	u64 synced | u64 previous | u64 log | u64 visible | u64 newest | mvcc.Writes
//
// Each frame records how much of its file was already synced. A file's first frame records the length of the previous file, and the newest
// timestamp so far. Damage within a recorded length is corruption: only what follows all of them can be a torn tail. Close adds an empty
// frame, which covers the last group. Zeros may follow the last frame.
//
// A large write set is stored beside the log as a sorted run, to which its frame only refers.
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
	// smallestCut is the least length at which Cut starts a new file, so that a trickle of commits does not cause one at each flush.
	smallestCut = 256 << 10
	// largestKeptBuffer bounds the buffer that is reused, so that the memory of a large group is freed.
	largestKeptBuffer = 4 << 20
	// Zeros are written ahead of groups smaller than smallGroupBytes, whose time is spent on the sync and not on their bytes.
	smallGroupBytes = 32 << 10
	mostZeros       = 256 << 10
)

var errClosed = fmt.Errorf("the log is %w", errs.ErrClosed)

// Log is the log files of a node, in which the groups of several logs are interleaved. It is safe for many goroutines.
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
	direct  directWriter
	visible mvcc.Timestamp
	// newest has the last timestamp of each log that was found by Open or appended since.
	newest  map[mvcc.LogID]mvcc.Timestamp
	tickets tickets
	// first is the file that Open started.
	first  uint32
	buffer []byte
	// written counts the bytes of all frames since Open.
	written int64
	// err is permanent, since the contents of the file are unknown after a failed write.
	err error
}

type file struct {
	number uint32
	// length is the end of the last frame. Zeros have been written from there up to size, and space allocated up to reserved.
	length, size, reserved int64
	newest                 mvcc.Timestamp
	// staged has the runs that the file's frames refer to, with a reference to each.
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
		// Retain the run before the write, which may reach the disk even if it fails.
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
	end, size := last.length+int64(len(data)), last.size
	if len(data) >= smallGroupBytes && len(data) <= largestDirectBytes {
		l.reserve(end)
		size = max(size, last.reserved)
	}
	err := l.direct.writeAt(l.active, data, last.length, size)
	if err == nil && end > last.size && len(writes) > 0 && len(data) < smallGroupBytes {
		err = l.extend(end)
	}
	if err == nil {
		err = l.active.SyncData()
	}
	if err != nil {
		// Blank the frame. The operating system may keep showing bytes that it will never write, and the next Open must not trust them.
		_ = l.direct.leave(l.active)
		_, _ = l.active.WriteAt(make([]byte, len(frameMagic)), last.length)
		return fmt.Errorf("writing the log: %w", err)
	}
	last.length, last.newest = end, max(last.newest, f.newest)
	l.written += int64(len(data))
	l.end.Store(last.end())
	return nil
}

var zeros [mostZeros]byte

// extend writes zeros after the last frame, in proportion to what the log has taken so far. A sync over existing bytes is much faster, since the
// file system has no metadata to write.
func (l *Log) extend(end int64) error {
	last := l.last()
	last.size = (end + min(l.written+pageBytes, mostZeros)) &^ (pageBytes - 1)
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
	l.active, l.direct.active, l.files = next, false, append(l.files, file{number: previous.number + 1, length: disk.HeaderBytes})
	return errors.Join(err, l.write(frame{previous: previous.length, newest: previous.newest}, nil))
}

// Cut deletes the files that hold only commits at or below durable.
func (l *Log) Cut(durable mvcc.Timestamp) error {
	var freed []Staged
	defer func() {
		// Deleting a large file takes long, so do it without the lock.
		for _, s := range freed {
			s.Run.Release()
		}
	}()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil && l.last().newest <= durable && (l.last().length >= smallestCut || len(l.last().staged) > 0) {
		// What every partition has flushed is also visible.
		l.visible = max(l.visible, durable)
		l.err = l.rotate()
	}
	for l.err == nil && len(l.files) > 1 && l.files[0].newest <= durable {
		if err := l.folder.FS.Remove(l.folder.Path(l.files[0].number)); err != nil {
			return err
		}
		staged := l.files[0].staged
		l.files = l.files[1:]
		// Sync after each removal, so that a crash leaves no gap in the numbers.
		if l.err = disk.SyncDir(l.folder.FS, l.folder.Dir); l.err == nil {
			freed = append(freed, staged...)
		}
	}
	return l.err
}

// Tail is where a log ends on one node.
type Tail struct {
	// Newest is the log's last timestamp. If that is at or below Visible, it may be zero instead.
	Newest mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	// Visible is a snapshot that has been reached.
	Visible mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
	// Reopened says that the node has restarted since the log began. Its files may then be an older copy.
	Reopened bool `cbor:"3,keyasint,omitempty"`
}

// Tail returns where a log ends.
func (l *Log) Tail(log mvcc.LogID) (Tail, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return Tail{Newest: l.newest[log], Visible: l.visible}, l.err
}

// Forget drops the state of the logs for which gone returns true. They must take no more groups, and get no more calls of Tail.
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

// Err returns the error that keeps the log from taking groups, if any.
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
