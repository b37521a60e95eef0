package block

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// A paged block is a block of which any part can be read and verified alone. It has three sections, none of them compressed: a head, a
// checksum for each page of the body, and the body. To whatever copies or scrubs it, it is a block like any other.
const (
	sectionHead = iota
	sectionSums
	sectionBody
	pagedSections
)

const (
	pageBytes = 2 << 10
	// usualHeadBytes is what the first read of a block takes.
	usualHeadBytes = 8 << 10
	// nearBytes is the gap between two extents up to which one read of both is faster than two.
	nearBytes = 4 << 10
)

// EncodePaged is Encode for a paged block.
func (e *Encoder) EncodePaged(kind Kind, table schema.TableID, firstKey, head, body []byte) []byte {
	sums := make([]byte, 0, 4*pagesIn(len(body)))
	for page := range slices.Chunk(body, pageBytes) {
		sums = binary.LittleEndian.AppendUint32(sums, codec.Checksum(page))
	}
	return e.encode(&Block{Kind: kind, Table: table, FirstKey: firstKey, Sections: [][]byte{head, sums, body}}, false)
}

func pagesIn(bytes int) int { return (bytes + pageBytes - 1) / pageBytes }

// Paged is what must be known of a paged block to read its body. It stays valid for a copy of the block.
type Paged struct {
	Kind  Kind
	Table schema.TableID
	Head  []byte
	sums  []byte
	// The body takes the last bodyBytes of the block.
	bodyBytes int
	// body is set if the block is so small that it was read whole.
	body []byte
}

// Size returns the bytes that p keeps in memory.
func (p *Paged) Size() int { return len(p.Head) + len(p.sums) + len(p.body) }

// ReadPaged reads a paged block up to its body.
func (s *Store) ReadPaged(ref Ref) (Paged, error) {
	r, err := s.readHeader(ref, usualHeadBytes)
	if err != nil {
		return Paged{}, err
	}
	defer r.release()
	sections := r.sections
	if len(sections) != pagedSections || len(sections[sectionSums].data) != 4*pagesIn(len(sections[sectionBody].data)) ||
		slices.ContainsFunc(sections, func(s storedSection) bool { return s.codec != codecRaw }) {
		return Paged{}, s.Corrupt(ref, codec.ErrMalformed)
	}
	if err := r.readUpTo(sections[sectionSums].end); err != nil {
		return Paged{}, err
	}
	var parts [pagedSections][]byte
	for i, section := range sections {
		if section.end > r.read {
			break
		}
		if err := section.verify(i); err != nil {
			return Paged{}, s.Corrupt(ref, err)
		}
		parts[i] = section.data
	}
	all, sums := slices.Concat(parts[:]...), len(parts[sectionHead])
	body := sums + len(parts[sectionSums])
	return Paged{r.block.Kind, r.block.Table, all[:sums], all[sums:body], len(sections[sectionBody].data), all[body:]}, nil
}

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
	for space := buffer.stored[:total]; len(extents) > 0; {
		count, from, to := p.nextRead(extents)
		if err := s.readPages(ref, p, from, space[:to-from]); err != nil {
			return err
		}
		for i, e := range extents[:count] {
			extents[i].Data = space[e.From-from : e.To-from]
		}
		extents, space = extents[count:], space[to-from:]
	}
	return nil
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
	if err := s.read(ref.part(int(ref.Length)-p.bodyBytes+from, len(dst)), dst); err != nil {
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
