package lsmcache

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// ref is the address of a record: its chunk, counted from 1, in the high bits, and its offset in words in the low bits. That covers at
// least 8 GiB. Zero refers to no record.
type ref uint32

const (
	offsetBits = 16
	wordBytes  = 8
	// Chunks double, so that a transaction with one write stays small.
	firstChunkBytes   = 256
	largestChunkBytes = wordBytes << offsetBits

	firstRecord ref = 1 << offsetBits
)

// arena holds records, of which only the link field ever changes. One goroutine at a time may add to it.
type arena struct {
	chunks atomic.Pointer[[][]byte]
	// used is the bytes taken in the last chunk.
	used int
}

// record is one version. The records of a key form a chain through previous, from the last added to the first:
//
//	u64 commit | u64 ceiling | u32 previous | u32 key length | u32 row length | u32 link | key | row
//
// The ceiling is the greatest timestamp of this record and all before it, which lets a lookup stop early. In a key's first record, link
// refers to its last record. In any other, it refers to the first.
type record []byte

const recordHeaderBytes = 32

func (r record) commit() mvcc.Timestamp  { return mvcc.Timestamp(binary.LittleEndian.Uint64(r)) }
func (r record) ceiling() mvcc.Timestamp { return mvcc.Timestamp(binary.LittleEndian.Uint64(r[8:])) }
func (r record) previous() ref           { return ref(binary.LittleEndian.Uint32(r[16:])) }

func (r record) linkField() *uint32 { return rawbytes.At[uint32](r, 7) }
func (r record) link() ref          { return ref(atomic.LoadUint32(r.linkField())) }

func (r record) key() []byte {
	end := recordHeaderBytes + binary.LittleEndian.Uint32(r[20:])
	return r[recordHeaderBytes:end:end]
}

func (r record) version() mvcc.Version {
	k := r.key()
	start := recordHeaderBytes + len(k)
	end := start + int(binary.LittleEndian.Uint32(r[24:]))
	return mvcc.Version{Key: k, Commit: r.commit(), Row: r[start:end:end]}
}

func (a *arena) at(r ref) record {
	return (*a.chunks.Load())[r>>offsetBits-1][r&(1<<offsetBits-1)*wordBytes:]
}

// after returns the record that was added after r. There must be one.
func (a *arena) after(r ref) ref {
	rest := a.at(r)
	v := rest.version()
	size := rawbytes.Padded(recordHeaderBytes + len(v.Key) + len(v.Row))
	// The unused end of a chunk is zero, and no record's link is.
	if len(rest)-size < recordHeaderBytes || rest[size:].link() == 0 {
		return r&^(firstRecord-1) + firstRecord
	}
	return r + ref(size/wordBytes)
}

// add appends a record to the chain that ends at previous, or starts a chain if that is zero. It returns the record and its size.
func (a *arena) add(v mvcc.Version, previous ref) (ref, int64) {
	size := rawbytes.Padded(recordHeaderBytes + len(v.Key) + len(v.Row))
	var chunks [][]byte
	var last []byte
	if all := a.chunks.Load(); all != nil {
		chunks, last = *all, (*all)[len(*all)-1]
	}
	if a.used+size > len(last) {
		last, a.used = rawbytes.Aligned(max(min(2*len(last), largestChunkBytes), firstChunkBytes, size)), 0
		grown := append(chunks, last)
		a.chunks.Store(&grown)
		chunks = grown
	}
	r, added := record(last[a.used:]), ref(len(chunks)<<offsetBits|a.used/wordBytes)
	first, ceiling := added, v.Commit
	if previous != 0 {
		before := a.at(previous)
		if first, ceiling = previous, max(ceiling, before.ceiling()); before.previous() != 0 {
			first = before.link()
		}
	}
	binary.LittleEndian.PutUint64(r, uint64(v.Commit))
	binary.LittleEndian.PutUint64(r[8:], uint64(ceiling))
	binary.LittleEndian.PutUint32(r[16:], uint32(previous))
	binary.LittleEndian.PutUint32(r[20:], uint32(len(v.Key)))
	binary.LittleEndian.PutUint32(r[24:], uint32(len(v.Row)))
	copy(r[recordHeaderBytes+copy(r[recordHeaderBytes:], v.Key):], v.Row)
	if *r.linkField() = uint32(first); previous != 0 {
		atomic.StoreUint32(a.at(first).linkField(), uint32(added))
	}
	a.used += size
	return added, int64(size)
}
