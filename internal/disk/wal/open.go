package wal

import (
	"errors"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
)

var errDamaged = errors.New("the log is damaged where it had been synced")

// Open checks the whole log, leaves out a torn tail, and starts a new file.
func Open(fs vfs.FS, dir string) (*Log, error) {
	l := &Log{folder: disk.Folder{FS: fs, Dir: dir, Magic: "KiVi log", Suffix: ".log"}, runs: sortedrun.NewFolder(fs, dir), newest: map[mvcc.LogID]mvcc.Timestamp{}}
	if err := l.recover(); err != nil {
		l.err = err
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Log) recover() error {
	numbers, err := l.folder.List()
	if err != nil {
		return err
	}
	for i, number := range numbers {
		if i > 0 && number != numbers[i-1]+1 {
			return errs.Missing(l.folder.Path(numbers[i-1] + 1))
		}
		if err := l.recoverFile(number, i == len(numbers)-1); err != nil {
			return err
		}
	}
	if err := l.syncLast(); err != nil {
		return err
	}
	if len(l.files) > 0 {
		l.endAtOpen = l.last().end()
	}
	// The new file's first frame fixes the length of the old one, so a torn frame that was left out cannot come back.
	if err := l.rotate(); err != nil {
		return err
	}
	l.first = l.last().number
	return l.runs.Sweep()
}

func (l *Log) recoverFile(number uint32, last bool) error {
	path := l.folder.Path(number)
	info, err := l.folder.FS.Stat(path)
	if err != nil {
		return err
	}
	f := file{number: number, length: disk.HeaderBytes}
	if !last || info.Size() > disk.HeaderBytes {
		data, err := l.readFile(number, info.Size())
		if err != nil {
			return err
		}
		if err := l.recoverFrames(&f, data); err != nil {
			return err
		}
	}
	switch {
	case f.length > disk.HeaderBytes:
		l.files = append(l.files, f)
		return nil
	case last:
		// The crash came while the file was being started.
		return l.folder.FS.Remove(path)
	default:
		return errs.Corrupt(path, f.length, errDamaged)
	}
}

func (l *Log) recoverFrames(f *file, data []byte) error {
	for {
		frame, ok := decodeFrame(data[f.length:], f.number)
		if !ok {
			break
		}
		if err := l.recoverItems(f, frame); err != nil {
			return err
		}
		if f.length == disk.HeaderBytes && len(l.files) > 0 && l.last().length != frame.previous {
			return errs.Corrupt(l.folder.Path(l.last().number), l.last().length, errDamaged)
		}
		if f.length == disk.HeaderBytes && len(l.files) == 0 {
			// The earlier files were deleted, so every partition has flushed all that they held.
			l.visible, l.tickets.above = frame.newest, frame.newest
		}
		f.length, f.newest, l.visible = f.length+frame.size(), max(f.newest, frame.newest), max(l.visible, frame.visible)
	}
	if wasSynced(data, f.number, f.length) {
		return errs.Corrupt(l.folder.Path(f.number), f.length, errDamaged)
	}
	return nil
}

// recoverItems validates the writes of a file's next frame, opens the runs that they refer to, and remembers their tickets.
func (l *Log) recoverItems(f *file, frame frame) (err error) {
	malformed := frame.writes.VisitLogItems(func(name mvcc.Run, commit mvcc.Timestamp) {
		run, openErr := l.runs.Open(name)
		f.staged, err = append(f.staged, Staged{run, commit, frame.log}), errors.Join(err, openErr)
	}, l.tickets.adder(frame.log))
	if malformed != nil {
		return errs.Corrupt(l.folder.Path(f.number), f.length, malformed)
	}
	if len(frame.writes) > 0 {
		l.newest[frame.log] = frame.newest
	}
	return err
}

// syncLast syncs the last file. A killed process may have written a group there without syncing it, which now counts as committed.
func (l *Log) syncLast() error {
	if len(l.files) == 0 {
		return nil
	}
	f, err := l.folder.FS.OpenReadWrite(l.folder.Path(l.last().number))
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
