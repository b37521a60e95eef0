package wire

import (
	"io"
	"sync"
	"sync/atomic"
)

// chunkBytes is the data in one of drpc's frames. A message of one such frame is short, and any other is long.
const chunkBytes = 64 << 10

// Spool is a queue of byte strings on disk.
type Spool interface {
	Push([]byte) error
	Pop() ([]byte, error)
	Close()
}

// Inbox keeps the long messages of many connections from their first byte until they are admitted.
// What does not fit its memory goes to disk, so no sender ever waits for another, however slow that is.
type Inbox struct {
	Limit    int64
	NewSpool func() Spool

	held atomic.Int64
}

// Held returns the bytes that it has in memory.
func (in *Inbox) Held() int64 { return in.held.Load() }

type chunk [chunkBytes]byte

var spareChunks = sync.Pool{New: func() any { return new(chunk) }}

// longMessage is the part of a long message that has arrived.
type longMessage struct {
	// inbox is nil if its memory is not counted.
	inbox *Inbox
	size  int
	// chunks is full but for the last. One that is nil is in the spool.
	chunks []*chunk
	spool  Spool
}

// readFrom adds so many bytes. Its memory grows only as they arrive.
func (r *longMessage) readFrom(source io.Reader, bytes int) error {
	for bytes > 0 {
		used := r.size % chunkBytes
		if used == 0 {
			r.addChunk()
		}
		n, err := io.ReadFull(source, r.chunks[len(r.chunks)-1][used:min(used+bytes, chunkBytes)])
		if err != nil {
			return err
		}
		r.size, bytes = r.size+n, bytes-n
	}
	return nil
}

// addChunk takes the memory of the last chunk if that can go to disk. If the disk fails, it stays in memory.
func (r *longMessage) addChunk() {
	if last := len(r.chunks) - 1; last >= 0 && r.inbox != nil && r.inbox.Held() >= r.inbox.Limit {
		if r.spool == nil {
			r.spool = r.inbox.NewSpool()
		}
		if full := r.chunks[last]; r.spool.Push(full[:]) == nil {
			r.chunks = append(r.chunks[:last], nil, full)
			return
		}
	}
	r.chunks = append(r.chunks, spareChunks.Get().(*chunk))
	r.count(chunkBytes)
}

func (r *longMessage) count(bytes int64) {
	if r.inbox != nil {
		r.inbox.held.Add(bytes)
	}
}

// join returns the whole message, in the memory of room if that is large enough.
func (r *longMessage) join(room []byte) (whole []byte, err error) {
	if whole = room[:0]; cap(whole) < r.size {
		whole = make([]byte, 0, r.size)
	}
	for _, c := range r.chunks {
		var data []byte
		if c != nil {
			data = c[:min(chunkBytes, r.size-len(whole))]
		} else if data, err = r.spool.Pop(); err != nil {
			return nil, err
		}
		whole = append(whole, data...)
	}
	return whole, nil
}

// discard gives back its memory and its file. It does nothing to nil.
func (r *longMessage) discard() {
	if r == nil {
		return
	}
	for _, c := range r.chunks {
		if c != nil {
			spareChunks.Put(c)
			r.count(-chunkBytes)
		}
	}
	if r.spool != nil {
		r.spool.Close()
	}
	r.chunks, r.spool = nil, nil
}
