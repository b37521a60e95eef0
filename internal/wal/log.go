// Package wal is the logger: a node's redo log, which makes the write sets of
// that node's transactions durable, wherever their rows live.
//
// After its header a file is a list of frames, one for each group commit:
//
//	"KiVg" | u32 file number | u32 checksum of the rest | u32 length of the writes
//	u64 synced | u64 previous | u64 epoch | u64 visible | u64 newest | mvcc.Writes
//
// Each frame says how much of its file was already synced, and a file's first
// frame says how long the file before it is. Damage below either is corruption.
// Only what follows all such marks can be a torn tail. Close adds an empty frame.
// Zeros may follow the last frame.
//
// A large write set lies beside the log as a run, which its frame only names.
package wal

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/spill"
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

var errClosed = fmt.Errorf("the log is %w", fault.ErrClosed)

// Log is safe for many goroutines.
type Log struct {
	folder disk.Folder
	runs   *spill.Folder

	mu sync.Mutex
	// files have consecutive numbers, and the last is active.
	files   []file
	active  vfs.File
	visible mvcc.Timestamp
	buffer  []byte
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

// Staged is a commit whose writes are in a durable run.
type Staged struct {
	Run    *spill.File
	Commit mvcc.Timestamp
}

// Runs returns the folder in which large write sets are staged.
func (l *Log) Runs() *spill.Folder { return l.runs }

// Group is some commits that become durable together.
type Group struct {
	// Epoch is that of the manager.
	Epoch uint64
	// Visible is a snapshot: no commit at or below it needs to be sent to its partitions again.
	Visible mvcc.Timestamp
	// Newest bounds the timestamps in Writes and Staged.
	Newest mvcc.Timestamp
	Writes []mvcc.Writes
	Staged []Staged
}

// Append returns once g is durable. After an error, g may or may not be found by the next Open.
func (l *Log) Append(g Group) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil && l.last().length >= fileBytes {
		l.err = l.rotate()
	}
	if l.err != nil {
		return l.err
	}
	for _, s := range g.Staged {
		// Before the write, which may reach the disk even if it fails.
		s.Run.Retain()
		l.last().staged = append(l.last().staged, s)
		g.Writes = append(slices.Clip(g.Writes), mvcc.Writes(nil).AppendCommit(s.Commit).AppendRun(s.Run.Name))
	}
	l.visible = max(l.visible, g.Visible)
	l.err = l.write(frame{epoch: g.Epoch, newest: g.Newest}, g.Writes)
	return l.err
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
	return errors.Join(err, l.write(frame{previous: previous.length}, nil))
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

// Visible returns the newest snapshot that a group has named.
func (l *Log) Visible() mvcc.Timestamp {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.visible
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
