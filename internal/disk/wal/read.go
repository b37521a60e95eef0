package wal

import (
	"errors"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk"
)

// Position is a place in a log. The zero value is the start.
type Position struct {
	File uint32 `cbor:"1,keyasint,omitempty"`
	// Run counts the file's runs that have been read. A file's frames are read after all its runs.
	Run    int   `cbor:"2,keyasint,omitempty"`
	Offset int64 `cbor:"3,keyasint,omitempty"`
}

// Wanted selects groups.
type Wanted struct {
	Above mvcc.Timestamp `cbor:"1,keyasint,omitempty"`
	// Through has the last wanted timestamp of each wanted log. If it is empty, every log is wanted to its end.
	Through map[mvcc.LogID]mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

func (w Wanted) has(log mvcc.LogID, newest mvcc.Timestamp) bool {
	return newest > w.Above && (len(w.Through) == 0 || newest <= w.Through[log])
}

// Page is the wanted groups of one file, or a part of one of its runs.
type Page struct {
	Writes mvcc.Writes `cbor:"1,keyasint,omitempty"`
	// Next is where to read on, unless this is the last page.
	Next Position `cbor:"2,keyasint,omitempty"`
	Last bool     `cbor:"3,keyasint,omitempty"`
	// Reopened has the wanted logs that began before the node last restarted. Its files may then be an older copy.
	Reopened []mvcc.LogID `cbor:"4,keyasint,omitempty"`
}

// Read returns the page at a position, or the first one after it. Its groups are durable.
func (l *Log) Read(at Position, wanted Wanted) (Page, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return Page{}, l.err
	}
	for i, f := range l.files {
		if f.number < at.File || f.newest <= wanted.Above {
			continue
		}
		if f.number > at.File {
			at = Position{File: f.number}
		}
		for ; at.Run >= 0 && at.Run < len(f.staged); at.Run++ {
			if s := f.staged[at.Run]; wanted.has(s.log, s.Commit) {
				return s.read(at)
			}
		}
		writes, err := l.readWrites(f, wanted)
		return Page{Writes: writes, Next: Position{File: f.number + 1}, Last: i == len(l.files)-1}, err
	}
	return Page{Last: true}, nil
}

func (s Staged) read(at Position) (page Page, err error) {
	if page.Writes, at.Offset, err = s.Run.ReadPart(at.Offset, s.Commit); at.Offset == 0 {
		at.Run++
	}
	page.Next = at
	return page, err
}

// Check reads the whole log.
func (l *Log) Check() error {
	return Replay(func(at Position) (Page, error) { return l.Read(at, Wanted{}) }, mvcc.Writes.Check)
}

func (l *Log) readWrites(f file, wanted Wanted) (mvcc.Writes, error) {
	data, err := l.readFile(f.number, f.length)
	if err != nil {
		return nil, err
	}
	writes := mvcc.Writes(data[:0])
	for offset := int64(disk.HeaderBytes); offset < f.length; {
		frame, ok := decodeFrame(data[offset:], f.number)
		if !ok {
			return nil, errs.Corrupt(l.folder.Path(f.number), offset, errDamaged)
		}
		if offset += frame.size(); wanted.has(frame.log, frame.newest) {
			writes = append(writes, frame.writes...)
		}
	}
	return writes, nil
}

func (l *Log) readFile(number uint32, length int64) ([]byte, error) {
	f, err := l.folder.Open(number)
	if err != nil {
		return nil, err
	}
	data := make([]byte, length)
	return data, errors.Join(disk.ReadAt(f, l.folder.Path(number), data, 0), f.Close())
}

// Replay calls apply with every page that read returns.
func Replay(read func(Position) (Page, error), apply func(mvcc.Writes) error) error {
	for page := (Page{}); !page.Last; {
		var err error
		if page, err = read(page.Next); err != nil {
			return err
		}
		if err := apply(page.Writes); err != nil {
			return err
		}
	}
	return nil
}
