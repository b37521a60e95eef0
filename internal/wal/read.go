package wal

import (
	"errors"

	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/fault"
	"github.com/kivi-engine/kivi/internal/mvcc"
)

// Position is a place in a log: a file's number. The zero value is the start.
type Position uint32

// Page is the groups of one file that have a commit above some timestamp.
type Page struct {
	Writes mvcc.Writes `cbor:"1,keyasint,omitempty"`
	// Next is where to read on, unless this is the last page.
	Next Position `cbor:"2,keyasint,omitempty"`
	Last bool     `cbor:"3,keyasint,omitempty"`
}

// Read returns the page at a position, or the first one after it. Its groups are durable.
func (l *Log) Read(at Position, above mvcc.Timestamp) (Page, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return Page{}, l.err
	}
	for i, f := range l.files {
		if f.number >= uint32(at) && f.newest > above {
			writes, err := l.readWrites(f, above)
			return Page{Writes: writes, Next: Position(f.number + 1), Last: i == len(l.files)-1}, err
		}
	}
	return Page{Last: true}, nil
}

func (l *Log) readWrites(f file, above mvcc.Timestamp) (mvcc.Writes, error) {
	data, err := l.readFile(f.number, f.length)
	if err != nil {
		return nil, err
	}
	writes := mvcc.Writes(data[:0])
	for offset := int64(disk.HeaderBytes); offset < f.length; {
		frame, ok := decodeFrame(data[offset:], f.number)
		if !ok {
			return nil, fault.Corrupt(l.folder.Path(f.number), offset, errDamaged)
		}
		if offset += frame.size(); frame.newest > above {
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
