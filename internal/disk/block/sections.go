package block

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// headBytes is how much of a block is read to find its header. A longer header takes a second read.
const headBytes = 1 << 10

// prefixReader reads ever more of the start of a block into its buffer, whose sections point to where their bytes will be.
type prefixReader struct {
	*Buffer
	store *Store
	ref   Ref
	read  int
}

func (ref Ref) part(from, length int) Ref {
	return Ref{ref.Segment, ref.Offset + uint32(from), uint32(length)}
}

// readHeader reads at least so many bytes of a block, and parses its header. Unless it fails, the caller must release the reader.
func (s *Store) readHeader(ref Ref, bytes int) (prefixReader, error) {
	r := prefixReader{Buffer: buffers.Get().(*Buffer), store: s, ref: ref}
	r.stored = slices.Grow(r.stored[:0], int(ref.Length))[:ref.Length]
	if err := r.readUpTo(bytes); err != nil {
		return r, err
	}
	if err := r.readUpTo(headerLength(r.stored)); err != nil {
		return r, err
	}
	if _, err := r.parseHeader(r.stored); err != nil {
		return r, s.Corrupt(ref, err)
	}
	return r, nil
}

func (r *prefixReader) readUpTo(end int) (err error) {
	if end = min(end, len(r.stored)); end > r.read {
		err = r.store.read(r.ref.part(r.read, end-r.read), r.stored[r.read:end])
		r.read = end
	}
	return err
}

func (r *prefixReader) release() { buffers.Put(r.Buffer) }

// ReadSections is Read for only the sections that are wanted, each in memory of its own. The others are nil, and are neither
// decompressed nor verified. Those after the last wanted one are not even read.
func (s *Store) ReadSections(ref Ref, wanted func(section int) bool) (*Block, error) {
	buffer, err := s.readHeader(ref, headBytes)
	if err != nil {
		return nil, err
	}
	defer buffer.release()
	end := 0
	for i, section := range buffer.sections {
		if wanted(i) {
			end = section.end
		}
	}
	if err := buffer.readUpTo(end); err != nil {
		return nil, err
	}
	out := &Block{Kind: buffer.block.Kind, Table: buffer.block.Table, Sections: make([][]byte, len(buffer.sections))}
	for i, section := range buffer.sections {
		if !wanted(i) {
			continue
		}
		err := section.verify(i)
		if out.Sections[i] = rawbytes.Aligned(section.length); err == nil && !section.expand(out.Sections[i]) {
			err = fmt.Errorf("section %d: %w", i, codec.ErrMalformed)
		}
		if err != nil {
			return nil, s.Corrupt(ref, err)
		}
	}
	return out, nil
}
