package sortedrun

import (
	"bytes"
	"slices"
	"sort"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

// A block ends at either limit, unless its separator would take more than 1/separatorShare of its bytes.
const blockWrites, blockBytes, separatorShare = 32, 4 << 10, 16

// block is the part of a page that Get reads for one key. Only the index in memory knows of blocks.
type block struct {
	// end is an offset in the page, and separatorEnd one in the page's separators. The separator lies above the block's keys, and at or
	// below those of the next. The last block has none.
	end, separatorEnd uint32
	checksum          uint32
}

// blockWriter cuts the page that is being filled into blocks.
type blockWriter struct {
	blocks     []block
	separators []byte
	// The current block has so many writes, and begins at start after the page's header.
	writes, start int
}

// add is called before a write with the key next is appended to the page.
func (w *blockWriter) add(page, last, next []byte) {
	if size := len(page) - pageHeaderBytes - w.start; w.writes >= blockWrites || size >= blockBytes {
		shared := 0
		for shared < len(last) && last[shared] == next[shared] {
			shared++
		}
		if shared < size/separatorShare {
			w.separators = append(w.separators, next[:shared+1]...)
			w.endBlock(page)
		}
	}
	w.writes++
}

func (w *blockWriter) endBlock(page []byte) {
	w.blocks = append(w.blocks, block{uint32(len(page)), uint32(len(w.separators)), codec.Checksum(page[pageHeaderBytes+w.start:])})
	w.writes, w.start = 0, len(page)-pageHeaderBytes
}

// finish returns the blocks of a full page, and their separators.
func (w *blockWriter) finish(page []byte) ([]block, []byte) {
	if w.writes == 0 {
		return nil, nil
	}
	w.endBlock(page)
	blocks, separators := slices.Clone(w.blocks), slices.Clone(w.separators)
	*w = blockWriter{blocks: w.blocks[:0], separators: w.separators[:0]}
	return blocks, separators
}

// before returns the block before the one at i. For the first, that stands for the page's header.
func (p *page) before(i int) block {
	if i == 0 {
		return block{end: pageHeaderBytes}
	}
	return p.blocks[i-1]
}

// writesNear returns the writes of a page among which a key would be.
func (r *Run) writesNear(s *section, p *page, k []byte) (mvcc.Writes, error) {
	if p.blocks == nil {
		return r.readPage(p.offset)
	}
	i := sort.Search(len(p.blocks)-1, func(i int) bool {
		return bytes.Compare(k, p.separators[p.before(i).separatorEnd:p.blocks[i].separatorEnd]) < 0
	})
	b, start := &p.blocks[i], p.before(i).end
	if recent := s.recent.Load(); recent != nil && recent.block == b {
		return recent.writes, nil
	}
	writes, offset := make(mvcc.Writes, b.end-start), p.offset+int64(start)
	if err := r.readAt(writes, offset); err != nil {
		return nil, err
	}
	if codec.Checksum(writes) != b.checksum {
		return nil, errs.Corrupt(r.path(), offset, codec.ErrChecksum)
	}
	if len(writes) <= 2*pageBytes {
		s.recent.Store(&recentBlock{b, writes})
	}
	return writes, nil
}
