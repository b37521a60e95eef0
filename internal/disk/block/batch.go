package block

import (
	"fmt"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/disk"
)

// tailBytes is the size of the write buffer, which saves small blocks a system call each.
const tailBytes = 256 << 10

// Batch is the blocks that one catalog write adds and frees. It is for one goroutine, which calls Append and Free, then Prepare, then
// writes the catalog, and calls Commit. Several batches may be filled at once, but only one at a time may be prepared.
type Batch struct {
	store *Store
	added map[*segment]int64
	freed map[SegmentID]int64
}

// NewBatch returns an empty batch, which Commit or Abort must end.
func (s *Store) NewBatch() *Batch {
	return &Batch{store: s, added: map[*segment]int64{}, freed: map[SegmentID]int64{}}
}

// Append writes an encoded block, which can be read at once. It may overwrite data.
func (b *Batch) Append(data []byte) (Ref, error) {
	if len(data) > maxBytes {
		return Ref{}, fmt.Errorf("%w: a block of %d bytes; end the old transactions that keep one key's versions", errs.ErrTooLarge, len(data))
	}
	s := b.store
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.active == nil || s.active.size >= s.segmentBytes {
		if err := s.seal(); err != nil {
			return Ref{}, err
		}
		s.last++
		file, err := s.folder.Create(uint32(s.last))
		if err != nil {
			return Ref{}, err
		}
		s.active = &segment{id: s.last, size: disk.HeaderBytes, file: file}
		s.add(s.active)
	}
	seg, length := s.active, int64(len(data))
	ref := Ref{seg.id, uint32(seg.size), uint32(length)}
	seg.size += length
	seg.pending += length
	b.added[seg] += length
	if len(s.tail) == 0 && len(data) >= tailBytes {
		return ref, s.write(data)
	}
	if s.tail = append(s.tail, data...); len(s.tail) < tailBytes {
		return ref, nil
	}
	return ref, s.writeTail()
}

// write appends to the file of the active segment. The caller holds mu.
func (s *Store) write(data []byte) error {
	seg := s.active
	seg.writeErr = s.withFile(seg, func(file vfs.File) error {
		_, err := file.Write(data)
		return err
	})
	if seg.writeErr != nil {
		// The length of the file is unknown now, so nothing more can be appended.
		s.active = nil
		return seg.writeErr
	}
	seg.written.Add(int64(len(data)))
	return nil
}

func (s *Store) writeTail() (err error) {
	if len(s.tail) > 0 {
		err = s.write(s.tail)
	}
	if s.tail = s.tail[:0]; cap(s.tail) > 2*tailBytes {
		s.tail = nil
	}
	return err
}

// seal ends the active segment. The caller may ignore an error, since the batches with blocks in the segment get it when they sync.
func (s *Store) seal() error {
	err := s.writeTail()
	s.active = nil
	return err
}

// drain writes the buffered blocks of a segment to its file.
func (s *Store) drain(seg *segment) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if seg == s.active {
		return s.writeTail()
	}
	return seg.writeErr
}

// Free records that no tree refers to a block once the batch commits.
func (b *Batch) Free(ref Ref) { b.freed[ref.Segment] += int64(ref.Length) }

// FreeAllBut frees the committed bytes of each segment, except for the given number that the trees still use.
func (b *Batch) FreeAllBut(used map[SegmentID]int64) {
	for id, live := range b.store.Live() {
		b.freed[id] = live - used[id]
	}
}

// Sync makes the blocks so far durable.
func (b *Batch) Sync() error {
	for seg := range b.added {
		if err := b.store.sync(seg); err != nil {
			return err
		}
	}
	return nil
}

// StartSync asks the disk to begin writing the blocks so far, so that Sync causes no burst that would delay the log's syncs.
func (b *Batch) StartSync() {
	for seg := range b.added {
		seg.syncMu.Lock()
		if written := seg.written.Load(); seg.syncErr == nil && written > seg.started {
			seg.started = written
			// Keep the error: the operating system reports it only once, and the next sync must not succeed.
			seg.syncErr = b.store.withFile(seg, func(file vfs.File) error {
				_, err := file.SyncTo(written)
				return err
			})
		}
		seg.syncMu.Unlock()
	}
}

func (s *Store) sync(seg *segment) error {
	if err := s.drain(seg); err != nil {
		return err
	}
	seg.syncMu.Lock()
	defer seg.syncMu.Unlock()
	if seg.syncErr == nil {
		seg.syncErr = s.withFile(seg, vfs.File.SyncData)
	}
	if seg.syncErr != nil {
		s.sealActive()
	}
	return seg.syncErr
}

// Prepare makes the blocks durable, and returns the live bytes that each changed segment will have.
func (b *Batch) Prepare() (map[SegmentID]int64, error) {
	if err := b.Sync(); err != nil {
		return nil, err
	}
	b.store.mu.Lock()
	defer b.store.mu.Unlock()
	live := map[SegmentID]int64{}
	for id, freed := range b.freed {
		live[id] = b.store.segments[id].live - freed
	}
	for seg, added := range b.added {
		live[seg.id] = seg.live + added - b.freed[seg.id]
	}
	return live, nil
}

// Commit applies the batch to the segments' live bytes. Call it after the catalog write, once new readers find the new trees.
func (b *Batch) Commit() {
	b.store.mu.Lock()
	for seg, added := range b.added {
		seg.live += added
	}
	for id, freed := range b.freed {
		b.store.segments[id].live -= freed
	}
	b.store.mu.Unlock()
	b.Abort()
}

// Abort leaves the batch's blocks as dead bytes. It does nothing after Commit.
func (b *Batch) Abort() {
	b.store.mu.Lock()
	for seg, added := range b.added {
		seg.pending -= added
	}
	b.store.mu.Unlock()
	b.added, b.freed = nil, nil
	b.store.retire()
}
