// Package block stores immutable, checksummed blocks in append-only segment files. Segments belong to the node, so a split or a merge
// copies no blocks. A [Batch] adds and frees blocks, the [Store] counts each segment's live bytes, and a segment without any is deleted
// once no reader's [Pin] keeps it. Start with store.go and batch.go.
//
// A block is a header and some sections, each compressed and checksummed on its own:
//
//	u32 checksum of the rest of the header | u32 length of the header
//	u8 kind | uvarint table | bytes first key | uvarint sections
//	each section: u8 codec | uvarint stored length | uvarint length | u32 checksum
//	the sections' stored bytes
package block

import (
	"encoding/binary"
	"fmt"
	"slices"
	"sync"

	"github.com/klauspost/compress/s2"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// Kind says what a block holds. The numbers are stored: only append.
type Kind uint8

// The kinds of block.
const (
	Leaf Kind = 1 + iota
	Delta
	Branch
	// StripedLeaf is a paged block.
	StripedLeaf
)

// maxBytes bounds a block, compressed or not.
const maxBytes = 1 << 30

const (
	codecRaw = iota
	codecS2
	codecNarrow
)

const (
	prefixBytes           = 8
	maxSectionHeaderBytes = 1 + 2*binary.MaxVarintLen64 + 4
	// A section is compressed if it has at least this many bytes, and shrinks by an eighth.
	smallestCompressed = 64
)

// Block is a decoded block.
type Block struct {
	Kind     Kind
	Table    schema.TableID
	FirstKey []byte
	Sections [][]byte
}

// Size returns the bytes in the sections.
func (b *Block) Size() int {
	size := 0
	for _, section := range b.Sections {
		size += len(section)
	}
	return size
}

// Encoder encodes blocks in memory that it reuses.
type Encoder struct {
	// data has the stored sections, after enough free bytes for any header that they could need.
	data   []byte
	header []byte
	plan   []framing
}

// Encode returns b as it is stored, valid until the next call.
func (e *Encoder) Encode(b *Block) []byte { return e.encode(b, true) }

func (e *Encoder) encode(b *Block, compress bool) []byte {
	header := append(append(e.header[:0], make([]byte, prefixBytes)...), byte(b.Kind))
	header = codec.AppendBytes(binary.AppendUvarint(header, uint64(b.Table)), b.FirstKey)
	header = binary.AppendUvarint(header, uint64(len(b.Sections)))
	// The header's length depends on the compressed sections, so it is put in front of them last.
	body := len(header) + len(b.Sections)*maxSectionHeaderBytes
	e.data = slices.Grow(e.data[:0], body)[:body]
	for _, section := range b.Sections {
		method, stored := byte(codecRaw), section
		if compress {
			method, stored = e.compress(section)
		}
		header = binary.AppendUvarint(append(header, method), uint64(len(stored)))
		header = binary.AppendUvarint(header, uint64(len(section)))
		header = binary.LittleEndian.AppendUint32(header, codec.Checksum(stored))
		e.data = append(e.data, stored...)
	}
	binary.LittleEndian.PutUint32(header[4:], uint32(len(header)))
	binary.LittleEndian.PutUint32(header, codec.Checksum(header[4:]))
	data := e.data[body-len(header):]
	copy(data, header)
	e.header = header
	return data
}

// compress returns the best form of a section. A compressed form is built in place, in the capacity after e.data.
func (e *Encoder) compress(section []byte) (codec byte, stored []byte) {
	if len(section) < smallestCompressed {
		return codecRaw, section
	}
	e.data = slices.Grow(e.data, s2.MaxEncodedLen(len(section)))
	dst, worthwhile := e.data[len(e.data):], len(section)-len(section)/8
	var narrowed int
	e.plan, narrowed = planFrames(e.plan[:0], section)
	switch packed := s2.Encode(dst, section); {
	case min(narrowed, len(packed)) > worthwhile:
		return codecRaw, section
	case len(packed) < narrowed:
		return codecS2, packed
	default:
		return codecNarrow, appendNarrowed(dst, section, e.plan)
	}
}

type storedSection struct {
	codec  byte
	length int
	data   []byte
	// sum is the checksum of data, which ends at the offset end of the block.
	sum uint32
	end int
}

func (s storedSection) verify(number int) error {
	if s.sum != codec.Checksum(s.data) {
		return fmt.Errorf("section %d: %w", number, codec.ErrChecksum)
	}
	return nil
}

// Buffer is reusable memory for reading blocks. Its zero value is ready.
type Buffer struct {
	block    Block
	sections []storedSection
	// stored has the encoded block, and space its decompressed sections.
	stored, space []byte
}

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// parse verifies every checksum, and points the buffer's sections into data. It returns their padded, decompressed length.
func (b *Buffer) parse(data []byte) (total int, err error) {
	total, err = b.parseHeader(data)
	for i := 0; i < len(b.sections) && err == nil; i++ {
		err = b.sections[i].verify(i)
	}
	return total, err
}

// headerLength returns the length of the header that a block claims to have.
func headerLength(data []byte) int {
	prefix := codec.NewReader(data)
	prefix.Uint32()
	return int(prefix.Uint32())
}

// parseHeader is parse, but reads only the header, and verifies no section.
func (b *Buffer) parseHeader(data []byte) (total int, _ error) {
	prefix := codec.NewReader(data)
	sum, length := prefix.Uint32(), int(prefix.Uint32())
	if length < prefixBytes || length > len(data) || sum != codec.Checksum(data[4:length]) {
		return 0, codec.ErrChecksum
	}
	header, body := codec.NewReader(data[prefixBytes:length]), codec.NewReader(data[length:])
	b.block.Kind, b.block.Table, b.block.FirstKey = Kind(header.Byte()), schema.TableID(header.Uvarint()), header.Bytes()
	b.sections = b.sections[:0]
	for range header.Count() {
		method, stored, length := header.Byte(), body.Take(int(header.Uvarint())), header.Uvarint()
		if total += rawbytes.Padded(int(length)); length > maxBytes || total > maxBytes {
			return 0, codec.ErrMalformed
		}
		b.sections = append(b.sections, storedSection{method, int(length), stored, header.Uint32(), len(data) - body.Len()})
	}
	if header.Err() != nil || body.Err() != nil || body.Len() > 0 {
		return 0, codec.ErrMalformed
	}
	return total, nil
}

// Verify checks an encoded block without decompressing it.
func Verify(data []byte) error {
	_, err := new(Buffer).parse(data)
	return err
}

// decode decompresses a block into the buffer, or with own into new memory.
func (b *Buffer) decode(data []byte, own bool) (*Block, error) {
	total, err := b.parse(data)
	if err != nil {
		return nil, err
	}
	out, space := &b.block, b.space
	switch {
	case own:
		out, space = &Block{Kind: out.Kind, Table: out.Table, FirstKey: slices.Clone(out.FirstKey)}, rawbytes.Aligned(total)
	case len(space) < total:
		b.space = rawbytes.Aligned(total + total/4)
		space = b.space
	}
	out.Sections = slices.Grow(out.Sections[:0], len(b.sections))[:len(b.sections)]
	for i, s := range b.sections {
		out.Sections[i], space = space[:s.length:s.length], space[rawbytes.Padded(s.length):]
		if !s.expand(out.Sections[i]) {
			return nil, fmt.Errorf("section %d: %w", i, codec.ErrMalformed)
		}
	}
	return out, nil
}

func (s storedSection) expand(dst []byte) bool {
	switch s.codec {
	case codecRaw:
		copy(dst, s.data)
		return len(s.data) == len(dst)
	case codecNarrow:
		return widen(dst, s.data)
	}
	if length, err := s2.DecodedLen(s.data); s.codec != codecS2 || err != nil || length != len(dst) {
		return false
	}
	_, err := s2.Decode(dst, s.data)
	return err == nil
}
