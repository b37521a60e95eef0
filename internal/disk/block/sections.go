package block

import (
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// headBytes is how much of a block is read to find its header. A longer header takes a second read.
const headBytes = 1 << 10

// ReadSections is Read for only the sections that are wanted, each in memory of its own. The others are nil, and are neither
// decompressed nor verified. Those after the last wanted one are not even read.
func (s *Store) ReadSections(ref Ref, wanted func(section int) bool) (*Block, error) {
	buffer := buffers.Get().(*Buffer)
	defer buffers.Put(buffer)
	data := slices.Grow(buffer.stored[:0], int(ref.Length))[:ref.Length]
	buffer.stored = data
	read := 0
	readUpTo := func(end int) (err error) {
		if end = min(end, len(data)); end > read {
			err = s.read(Ref{ref.Segment, ref.Offset + uint32(read), uint32(end - read)}, data[read:end])
			read = end
		}
		return err
	}
	if err := readUpTo(headBytes); err != nil {
		return nil, err
	}
	if err := readUpTo(headerLength(data)); err != nil {
		return nil, err
	}
	if _, err := buffer.parseHeader(data); err != nil {
		return nil, s.Corrupt(ref, err)
	}
	end := 0
	for i, section := range buffer.sections {
		if wanted(i) {
			end = section.end
		}
	}
	if err := readUpTo(end); err != nil {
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
