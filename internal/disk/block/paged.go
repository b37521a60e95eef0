package block

import (
	"encoding/binary"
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

// ReadPaged reads a paged block up to its body. It reuses the memory of p.
func (s *Store) ReadPaged(ref Ref, p *Paged) error {
	r, err := s.readHeader(ref, usualHeadBytes)
	if err != nil {
		return err
	}
	defer r.release()
	sections := r.sections
	if len(sections) != pagedSections || len(sections[sectionSums].data) != 4*pagesIn(len(sections[sectionBody].data)) ||
		slices.ContainsFunc(sections, func(s storedSection) bool { return s.codec != codecRaw }) {
		return s.Corrupt(ref, codec.ErrMalformed)
	}
	if err := r.readUpTo(sections[sectionSums].end); err != nil {
		return err
	}
	var parts [pagedSections][]byte
	for i, section := range sections {
		if section.end > r.read {
			break
		}
		if err := section.verify(i); err != nil {
			return s.Corrupt(ref, err)
		}
		parts[i] = section.data
	}
	sums := len(parts[sectionHead])
	body := sums + len(parts[sectionSums])
	all := slices.Grow(p.Head[:0], body+len(parts[sectionBody]))
	for _, part := range parts {
		all = append(all, part...)
	}
	*p = Paged{r.block.Kind, r.block.Table, all[:sums], all[sums:body], len(sections[sectionBody].data), all[body:]}
	return nil
}
