package sortedrun

import (
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"slices"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk"
)

const (
	pageBytes = 32 << 10
	syncBytes = 4 << 20
	// filters are Bloom filters of ten bits a key, which save an insert from reading each run.
	filters = bloom.FilterPolicy(10)
)

var filterSeed = maphash.MakeSeed()

// filterKey hashes a key for a filter, whose own hash distinguishes neighbouring integers poorly.
func filterKey(k []byte) (hash [8]byte) {
	binary.LittleEndian.PutUint64(hash[:], maphash.Bytes(filterSeed, k))
	return hash
}

// Writer makes a run. Finish or Abort must end it.
type Writer struct {
	run *Run
	// page is the page being filled. Its first bytes are reserved for the header.
	page   mvcc.Writes
	filter pebble.FilterWriter
	table  schema.TableID
	last   []byte
	hash   [8]byte
	blocks blockWriter
	// durable makes the writer sync as it goes, since one long sync would delay those of the log.
	durable bool
	synced  int64
}

// Create starts a run.
func (f *Folder) Create() (*Writer, error) {
	f.mu.Lock()
	f.last++
	name, closed := mvcc.Run{Number: f.last, Length: disk.HeaderBytes}, f.open == nil
	f.mu.Unlock()
	if closed {
		return nil, ErrGone
	}
	created, err := f.folder.Create(name.Number)
	if err != nil {
		return nil, fmt.Errorf("staging a large transaction: %w", err)
	}
	file, err := f.adopt(name, created)
	if err != nil {
		return nil, err
	}
	run := &Run{File: file, tables: map[schema.TableID]*section{}}
	return &Writer{run: run, page: make(mvcc.Writes, pageHeaderBytes, 2*pageBytes), filter: filters.NewWriter(pebble.TableFilter)}, nil
}

// SyncOnTheWay makes the writer sync every few megabytes, so that the run's final sync is short.
func (w *Writer) SyncOnTheWay() { w.durable = true }

// Add takes the next write in the order of table and key. It ignores the timestamp.
// A large row has a page of its own, and is not copied.
func (w *Writer) Add(write mvcc.Write) error {
	large := len(write.Row) >= partBytes
	if large || len(w.page) >= pageBytes || write.Table != w.table {
		if err := w.endPage(nil); err != nil {
			return err
		}
	}
	if len(w.page) == pageHeaderBytes {
		if w.table = write.Table; w.run.tables[w.table] == nil {
			w.run.tables[w.table] = new(section)
		}
		s := w.run.tables[w.table]
		s.pages = append(s.pages, page{first: slices.Clone(write.Key), offset: w.run.Name.Length})
	}
	if !large {
		w.blocks.add(w.page, w.last, write.Key)
	}
	w.last, w.hash = append(w.last[:0], write.Key...), filterKey(write.Key)
	if w.filter.AddKey(w.hash[:]); large {
		w.page = w.page.AppendPutHead(write.Table, write.Key, len(write.Row))
		return w.endPage(write.Row)
	}
	w.page = w.page.AppendWrite(write.Table, write.Key, write.Row)
	return nil
}

// endPage writes the current page, followed by rest, which is the row of its last write if that is large.
func (w *Writer) endPage(rest []byte) error {
	if len(w.page) == pageHeaderBytes {
		return nil
	}
	s := w.run.tables[w.table]
	last := &s.pages[len(s.pages)-1]
	last.filter, last.bytes, s.end = slices.Clone(w.filter.Finish(nil)), len(w.page)+len(rest), key.Next(w.last)
	last.blocks, last.separators = w.blocks.finish(w.page)
	binary.LittleEndian.PutUint32(w.page[4:], uint32(len(w.page)+len(rest)-pageHeaderBytes))
	binary.LittleEndian.PutUint32(w.page, codec.ExtendChecksum(codec.Checksum(w.page[4:]), rest))
	w.run.Name.Length += int64(len(w.page) + len(rest))
	data := w.page
	w.page = w.page[:pageHeaderBytes]
	err := w.run.with(func(file vfs.File) error {
		_, err := file.Write(data)
		// A vfs.File may modify the bytes that it writes, so the caller's row is copied through the page's buffer.
		for piece := range slices.Chunk(rest, cap(data)) {
			if err == nil {
				_, err = file.Write(append(data[:0], piece...))
			}
		}
		if err == nil && w.durable && w.run.Name.Length >= w.synced+syncBytes {
			w.synced, err = w.run.Name.Length, file.SyncData()
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("staging a large transaction: %w", err)
	}
	return nil
}

// Finish returns the run, of which the caller has the only reference. The run is not durable yet.
func (w *Writer) Finish() (*Run, error) {
	if err := w.endPage(nil); err != nil {
		w.Abort()
		return nil, err
	}
	return w.run, nil
}

// Abort deletes the run.
func (w *Writer) Abort() { w.run.Release() }

// Write returns the run that fill makes.
func (f *Folder) Write(fill func(*Writer) error) (*Run, error) {
	w, err := f.Create()
	if err != nil {
		return nil, err
	}
	if err := fill(w); err != nil {
		w.Abort()
		return nil, err
	}
	return w.Finish()
}
