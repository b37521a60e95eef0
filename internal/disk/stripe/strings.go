package stripe

import (
	"encoding/binary"
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/intpack"
)

// A dictionary of strings is sorted, so each entry leaves out the prefix that it shares with the one before. That starts anew in each group
// of entries, so that one entry is found without decoding the rest.
//
//	uvarint bytes of all entries | each group: uvarint length | lengths of the prefixes | lengths of the suffixes | text of the suffixes
const groupEntries = 128

// MaxTextBytes bounds the text of a column, and so what damage can make a reader allocate.
const MaxTextBytes = 16 << 20

func sharedPrefix(a, b []byte) int {
	n, most := 0, min(len(a), len(b))
	for ; n+8 <= most; n += 8 {
		if differing := binary.LittleEndian.Uint64(a[n:]) ^ binary.LittleEndian.Uint64(b[n:]); differing != 0 {
			return n + bits.TrailingZeros64(differing)/8
		}
	}
	for n < most && a[n] == b[n] {
		n++
	}
	return n
}

// appendDictionary appends the prelude of a packed column of strings.
func (e *Encoder) appendDictionary(dst []byte, v *vector.Vector, text *textEncoder) []byte {
	entries := int(v.MaxCode) + 1
	prefixes, lengths, suffixes := e.indexes[:0], e.entries[:0], e.suffixes[:0]
	for i := range entries {
		shared := 0
		if i%groupEntries > 0 {
			shared = sharedPrefix(v.Entry(i-1), v.Entry(i))
		}
		suffix := v.Entry(i)[shared:]
		prefixes, lengths, suffixes = append(prefixes, int64(shared)), append(lengths, int64(len(suffix))), append(suffixes, suffix...)
	}
	e.indexes, e.entries, e.suffixes = prefixes, lengths, suffixes
	text.choose(suffixes, len(suffixes)*groupEntries/entries, e.Saving, &e.sample)
	dst = binary.AppendUvarint(text.appendTable(dst), uint64(v.Offsets[entries]-v.Offsets[0]))
	for from := 0; from < entries; from += groupEntries {
		to, size := min(from+groupEntries, entries), 0
		for _, length := range lengths[from:to] {
			size += int(length)
		}
		e.piece = text.append(intpack.Append(intpack.Append(e.piece[:0], prefixes[from:to]), lengths[from:to]), suffixes[:size])
		dst, suffixes = codec.AppendBytes(dst, e.piece), suffixes[size:]
	}
	return dst
}

// entryGroup is a group of a dictionary whose entries still lack their prefixes.
type entryGroup struct {
	prefixes, lengths [groupEntries]uint32
	suffixes          []byte
}

// readGroup decodes the group with so many entries into r.group.
func (r *Reader) readGroup(stored []byte, entries int, c textCodec) (ok bool) {
	g := &r.group
	stored, _ = intpack.Decode(&r.numbers, g.prefixes[:entries], stored)
	if stored, ok = intpack.Decode(&r.numbers, g.lengths[:entries], stored); !ok {
		return false
	}
	size, previous := 0, 0
	for i, length := range g.lengths[:entries] {
		if int(g.prefixes[i]) > previous {
			return false
		}
		size, previous = size+int(length), int(g.prefixes[i])+int(length)
	}
	if size > MaxTextBytes || !c.canHold(stored, size) {
		return false
	}
	g.suffixes = resize(g.suffixes, size)
	return c.expand(g.suffixes, stored, &r.symbols)
}

// readDictionary decodes all entries into v.
func (r *Reader) readDictionary(v *vector.Vector, stored []byte, c textCodec) bool {
	total, size := binary.Uvarint(stored)
	entries := int(v.MaxCode) + 1
	if size <= 0 || total > MaxTextBytes || entries > len(stored)*groupEntries {
		return false
	}
	stored, v.Offsets, v.Data = stored[size:], rawbytes.As[uint32](r.allocate(4*(entries+1))), r.allocate(int(total))
	v.Offsets[0] = 0
	for from, at := 0, 0; from < entries; from += groupEntries {
		var group []byte
		count := min(groupEntries, entries-from)
		if group, stored = cutPiece(stored); !r.readGroup(group, count, c) {
			return false
		}
		previous, suffixes := at, r.group.suffixes
		for i := range count {
			shared, length := int(r.group.prefixes[i]), int(r.group.lengths[i])
			if at+shared+length > len(v.Data) {
				return false
			}
			copy(v.Data[at:], v.Data[previous:previous+shared])
			copy(v.Data[at+shared:], suffixes[:length])
			previous, at, suffixes = at, at+shared+length, suffixes[length:]
			v.Offsets[from+i+1] = uint32(at)
		}
	}
	return int(v.Offsets[entries]) == len(v.Data)
}

// readEntry decodes one entry of a dictionary.
func (r *Reader) readEntry(code int, d *description, stored []byte) (entry []byte, ok bool) {
	_, size := binary.Uvarint(stored)
	if size <= 0 || code > int(d.maxCode) {
		return nil, false
	}
	group, stored := cutPiece(stored[size:])
	for skipped := 0; skipped < code/groupEntries && group != nil; skipped++ {
		group, stored = cutPiece(stored)
	}
	if !r.readGroup(group, min(groupEntries, int(d.maxCode)+1-code/groupEntries*groupEntries), d.codec) {
		return nil, false
	}
	entry, suffixes := r.allocate(len(r.group.suffixes)), r.group.suffixes
	for i, length := range r.group.lengths[:code%groupEntries+1] {
		entry, suffixes = append(entry[:r.group.prefixes[i]], suffixes[:length]...), suffixes[length:]
	}
	return entry, true
}

// readStrings decodes the pieces of a plain column of strings.
func (r *Reader) readStrings(v *vector.Vector, c textCodec) bool {
	v.Offsets = rawbytes.As[uint32](r.allocate(4 * (v.Len + 1)))
	v.Offsets[0] = 0
	end := 0
	for i, piece := range r.pieces {
		from, to := r.rowsOf(i)
		lengths, start := v.Offsets[from+1:to+1], end
		text, ok := intpack.Decode(&r.numbers, lengths, piece)
		for n, length := range lengths {
			end += int(length)
			lengths[n] = uint32(end)
		}
		if r.pieces[i] = text; !ok || end > MaxTextBytes || !c.canHold(text, end-start) {
			return false
		}
	}
	v.Data = r.allocate(end)
	for i, text := range r.pieces {
		if from, to := r.rowsOf(i); !c.expand(v.Data[v.Offsets[from]:v.Offsets[to]], text, &r.symbols) {
			return false
		}
	}
	return true
}
