package block

import (
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

const pinShards = 16

// Pin keeps the segments that exist when it is taken from being deleted. A reader takes a pin before it looks up a tree's root.
type Pin struct {
	generation *generation
	// shard picks one of the counters of a generation. The pool tends to keep a pin on one processor, so readers seldom contend.
	shard uint32
	_     rawbytes.Gap
}

// generation counts the pins that were taken between two calls of AfterReaders.
type generation struct {
	store *Store
	// over is set together with free, which is called once this generation and all earlier ones have no pins.
	over atomic.Bool
	free func()
	_    rawbytes.Gap

	pins [pinShards]struct {
		atomic.Int64
		_ rawbytes.Gap
	}
}

var (
	pinsMade atomic.Uint32
	pinPool  = sync.Pool{New: func() any { return &Pin{shard: pinsMade.Add(1) % pinShards} }}
)

// Pin returns a pin, which the caller must release. It takes no lock.
func (s *Store) Pin() *Pin {
	for p := pinPool.Get().(*Pin); ; p.leave() {
		p.generation = s.current.Load()
		if p.generation.pins[p.shard].Add(1); !p.generation.over.Load() {
			return p
		}
	}
}

// Release ends the pin, and must be called exactly once. It does nothing on a nil Pin.
func (p *Pin) Release() {
	if p != nil {
		p.leave()
		pinPool.Put(p)
	}
}

func (p *Pin) leave() {
	g := p.generation
	if p.generation = nil; g.pins[p.shard].Add(-1) == 0 && g.over.Load() {
		g.store.endGenerations()
	}
}

// AfterReaders calls free once the pins that are held now have been released.
func (s *Store) AfterReaders(free func()) {
	s.generationsMu.Lock()
	old := s.current.Swap(&generation{store: s})
	old.free, s.past = free, append(s.past, old)
	old.over.Store(true)
	s.generationsMu.Unlock()
	s.endGenerations()
}

func (s *Store) endGenerations() {
	var ended []*generation
	s.generationsMu.Lock()
	for len(s.past) > 0 && s.past[0].unpinned() {
		ended, s.past[0] = append(ended, s.past[0]), nil
		s.past = s.past[1:]
	}
	s.generationsMu.Unlock()
	for _, g := range ended {
		g.free()
	}
}

func (g *generation) unpinned() bool {
	for i := range g.pins {
		if g.pins[i].Load() != 0 {
			return false
		}
	}
	return true
}
