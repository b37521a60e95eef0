package wal

import (
	"bytes"
	"encoding/binary"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
)

const (
	frameMagic       = "KiVg"
	frameHeaderBytes = 56
	// The checksum covers what follows it.
	checksumOffset = 8
	lengthOffset   = 12
)

// frame is a group as it is stored.
type frame struct {
	// synced is the length of the file that was durable before this frame was written.
	synced int64
	// previous is the length of the previous file, in a file's first frame, and otherwise zero.
	previous        int64
	log             mvcc.LogID
	visible, newest mvcc.Timestamp
	writes          mvcc.Writes
}

func (f *frame) size() int64 { return frameHeaderBytes + int64(len(f.writes)) }

func framePrefix(dst []byte, file uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(dst, frameMagic...), file)
}

// encode encodes the frame with the given writes, reusing buffer.
func (f *frame) encode(buffer []byte, file uint32, writes []mvcc.Writes) []byte {
	data := framePrefix(buffer[:0], file)
	for _, field := range [...]uint64{0, uint64(f.synced), uint64(f.previous), uint64(f.log), uint64(f.visible), uint64(f.newest)} {
		data = binary.LittleEndian.AppendUint64(data, field)
	}
	for _, w := range writes {
		data = append(data, w...)
	}
	binary.LittleEndian.PutUint32(data[lengthOffset:], uint32(len(data)-frameHeaderBytes))
	binary.LittleEndian.PutUint32(data[checksumOffset:], codec.Checksum(data[lengthOffset:]))
	return data
}

// decodeFrame returns the frame at the start of data, without copying, if it is intact and belongs to this file.
func decodeFrame(data []byte, file uint32) (f frame, ok bool) {
	r := codec.NewReader(data)
	ours := string(r.Take(len(frameMagic))) == frameMagic && r.Uint32() == file
	sum, length := r.Uint32(), r.Uint32()
	f.synced, f.previous, f.log = int64(r.Uint64()), int64(r.Uint64()), mvcc.LogID(r.Uint64())
	f.visible, f.newest = mvcc.Timestamp(r.Uint64()), mvcc.Timestamp(r.Uint64())
	f.writes = r.Take(int(length))
	return f, ours && r.Err() == nil && sum == codec.Checksum(data[lengthOffset:f.size()])
}

// wasSynced reports whether a later frame says that the byte at offset had been durable.
func wasSynced(data []byte, file uint32, offset int64) bool {
	prefix := framePrefix(nil, file)
	for rest := data[offset:]; ; rest = rest[1:] {
		at := bytes.Index(rest, prefix)
		if at < 0 {
			return false
		}
		rest = rest[at:]
		if f, ok := decodeFrame(rest, file); ok && f.synced > offset {
			return true
		}
	}
}
