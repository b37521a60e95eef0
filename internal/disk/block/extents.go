package block

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/codec"
)

// nearBytes is the gap between two extents up to which one read of both is faster than two.
const nearBytes = 4 << 10

// Extent is a half-open range of the bytes of a body. ReadExtents sets its Data.
type Extent struct {
	From, To int
	Data     []byte
}

// ReadExtents reads and verifies some extents of the body, which should be in rising order. Their data is valid until the buffer's next use.
func (s *Store) ReadExtents(ref Ref, p *Paged, extents []Extent, buffer *Buffer) error {
	if slices.ContainsFunc(extents, func(e Extent) bool { return e.From < 0 || e.From > e.To || e.To > p.bodyBytes }) {
		return s.Corrupt(ref, codec.ErrMalformed)
	}
	if len(p.body) == p.bodyBytes {
		for i, e := range extents {
			extents[i].Data = p.body[e.From:e.To]
		}
		return nil
	}
	total := 0
	for rest := extents; len(rest) > 0; {
		count, from, to := p.nextRead(rest)
		rest, total = rest[count:], total+to-from
	}
	// The spare bytes let a decoder load whole words at the end of its data.
	const spareBytes = 32
	buffer.stored = slices.Grow(buffer.stored[:0], total+spareBytes)
	for space, prefetched := buffer.stored[:total], false; len(extents) > 0; {
		count, from, to := p.nextRead(extents)
		var start time.Time
		if count < len(extents) && !prefetched {
			start = time.Now()
		}
		if err := s.readPages(ref, p, from, space[:to-from]); err != nil {
			return err
		}
		for i, e := range extents[:count] {
			extents[i].Data = space[e.From-from : e.To-from]
		}
		extents, space = extents[count:], space[to-from:]
		if !start.IsZero() && time.Since(start) > longestCachedRead(to-from) {
			s.prefetch(ref, p, extents)
			prefetched = true
		}
	}
	return nil
}

// longestCachedRead is the time beyond which a read has probably gone to the disk, and not just to the operating system's cache.
func longestCachedRead(bytes int) time.Duration {
	const bytesPerMicrosecond = 2000
	return time.Duration(25+bytes/bytesPerMicrosecond) * time.Microsecond
}

// prefetch has the disk work on all the extents at once. It is only a hint, so the reads that follow report any error.
func (s *Store) prefetch(ref Ref, p *Paged, extents []Extent) {
	found, ok := s.files.Load(ref.Segment)
	if !ok {
		return
	}
	_ = s.withFile(found.(*segment), func(file vfs.File) (err error) {
		for len(extents) > 0 && err == nil {
			count, from, to := p.nextRead(extents)
			part := p.part(ref, from, to-from)
			extents, err = extents[count:], file.Prefetch(int64(part.Offset), int64(part.Length))
		}
		return err
	})
}

// part returns the location of some bytes of the body.
func (p *Paged) part(ref Ref, from, length int) Ref {
	return ref.part(int(ref.Length)-p.bodyBytes+from, length)
}

// nextRead returns the pages that hold the first extent and those that lie near it, and the number of these extents.
func (p *Paged) nextRead(extents []Extent) (count, from, to int) {
	from = extents[0].From / pageBytes * pageBytes
	for to = from; count < len(extents) && extents[count].From >= from && extents[count].From <= to+nearBytes; count++ {
		to = max(to, min(pagesIn(extents[count].To)*pageBytes, p.bodyBytes))
	}
	return count, from, to
}

func (s *Store) readPages(ref Ref, p *Paged, from int, dst []byte) error {
	if err := s.read(p.part(ref, from, len(dst)), dst); err != nil {
		return err
	}
	for page := from / pageBytes; len(dst) > 0; page++ {
		size := min(len(dst), pageBytes)
		if codec.Checksum(dst[:size]) != binary.LittleEndian.Uint32(p.sums[4*page:]) {
			return s.Corrupt(ref, fmt.Errorf("page %d: %w", page, codec.ErrChecksum))
		}
		dst = dst[size:]
	}
	return nil
}
