package tempfile

import (
	"context"
	"sync"
	"sync/atomic"
)

// mostGrantBytes keeps the memory of one operator within the 32-bit offsets of a vector.
const mostGrantBytes = 4 << 30

// Lease is one operator's use of a space. It is safe for many goroutines.
type Lease struct {
	space   *Space
	ctx     context.Context
	spilled atomic.Bool
	// held is the bytes in its grants, and peak the most that they have been.
	held, peak atomic.Int64

	mu     sync.Mutex
	grants []*Grant
}

// Lease returns a lease that holds nothing yet, and whose I/O fails once ctx ends. The caller closes it.
func (s *Space) Lease(ctx context.Context) *Lease { return &Lease{space: s, ctx: ctx} }

// Close gives back the memory and removes the files. No grant may be in use.
func (l *Lease) Close() {
	for _, g := range l.grants {
		g.Set(0)
	}
	if l.spilled.Load() {
		// If this fails, the next Open removes the files.
		_ = l.space.removeFiles(func(f *File) bool { return f.lease == l })
	}
}

// Share returns the budget divided by the number of grants in use. It is for sizing buffers.
func (l *Lease) Share() int64 { return l.space.budget() / max(l.space.grants.Load(), 1) }

// Space returns the space of the lease.
func (l *Lease) Space() *Space { return l.space }

// Peak returns about the most memory that the lease has held.
func (l *Lease) Peak() int64 { return l.peak.Load() }

// Spilled reports whether the lease has created a file.
func (l *Lease) Spilled() bool { return l.spilled.Load() }

// Grant accounts for the memory of one hash table or buffer. It is for one goroutine at a time.
type Grant struct {
	space *Space
	lease *Lease
	bytes int64
}

// Grant returns a grant of no bytes.
func (l *Lease) Grant() *Grant {
	g := &Grant{space: l.space, lease: l}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.grants = append(l.grants, g)
	return g
}

// Grow raises the grant to a total of bytes, and reports false if they do not fit. It reserves a little more, so that most calls touch no
// shared state.
//
// Three quarters of the budget go to whoever comes first. The last quarter is divided evenly, so that large queries cannot force a small
// one to spill.
func (g *Grant) Grow(bytes int64) bool {
	if bytes <= g.bytes {
		return true
	}
	s, quarter, grants := g.space, g.space.budget()/4, g.space.grants.Load()
	if bytes += bytes / 16; g.bytes == 0 {
		grants++
	}
	if bytes > mostGrantBytes {
		return false
	}
	for {
		held := s.held.Load()
		if held+bytes-g.bytes > 3*quarter && bytes > quarter/grants {
			return false
		}
		if s.held.CompareAndSwap(held, held+bytes-g.bytes) {
			g.account(bytes)
			return true
		}
	}
}

// Set sets the grant to bytes, whether they fit or not.
func (g *Grant) Set(bytes int64) {
	if bytes != g.bytes {
		g.space.held.Add(bytes - g.bytes)
		g.account(bytes)
	}
}

// account completes a change of the grant that the space's held bytes already show.
func (g *Grant) account(bytes int64) {
	switch {
	case g.bytes == 0:
		g.space.grants.Add(1)
	case bytes == 0:
		g.space.grants.Add(-1)
	}
	if held := g.lease.held.Add(bytes - g.bytes); held > g.lease.peak.Load() {
		g.lease.peak.Store(held)
	}
	g.bytes = bytes
}
