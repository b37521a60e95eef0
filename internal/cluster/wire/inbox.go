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

// Inbox holds the long messages of many connections from their first byte until they are admitted. What does not
// fit its memory goes to disk, so that a slow sender never makes another wait.
type Inbox struct {
	Limit    int64
	NewSpool func() Spool

	held atomic.Int64
}

// Held returns the bytes that the inbox has in memory.
func (in *Inbox) Held() int64 { return in.held.Load() }

type chunk [chunkBytes]byte

var spareChunks = sync.Pool{New: func() any { return new(chunk) }}

// longMessage is the part of a long message that has arrived.
type longMessage struct {
	// inbox is nil if its memory is not counted.
	inbox *Inbox
	size  int
	// Every chunk but the last is full. A nil chunk is in the spool.
	chunks []*chunk
	spool  Spool
}

// readFrom appends the given number of bytes. It allocates memory only as they arrive.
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

// addChunk starts a new chunk. If the inbox is full, it spools the last chunk and reuses its memory, unless the disk fails.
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

// join returns the whole message, in buf if that is large enough.
func (r *longMessage) join(buf []byte) (whole []byte, err error) {
	if whole = buf[:0]; cap(whole) < r.size {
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

// discard frees the message's memory and its file. It does nothing on nil.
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
