package block

import (
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

const pinShards = 16

// Pin keeps every segment that exists when it is taken. A reader takes it before it looks for a root.
type Pin struct {
	era *era
	// shard stays the same while a pool keeps the pin near one processor, so readers seldom meet.
	shard uint32
	_     rawbytes.Gap
}

// era is the pins that were taken between two calls of AfterReaders.
type era struct {
	store *Store
	// over is set with free, which is called once this era and all earlier ones have no pins.
	over atomic.Bool
	free func()
	_    rawbytes.Gap

	pins [pinShards]struct {
		atomic.Int64
		_ rawbytes.Gap
	}
}

var (
	pinsMade  atomic.Uint32
	sparePins = sync.Pool{New: func() any { return &Pin{shard: pinsMade.Add(1) % pinShards} }}
)

// Pin takes no lock.
func (s *Store) Pin() *Pin {
	for p := sparePins.Get().(*Pin); ; p.leave() {
		p.era = s.current.Load()
		if p.era.pins[p.shard].Add(1); !p.era.over.Load() {
			return p
		}
	}
}

// Release must be called once. It does nothing to nil.
func (p *Pin) Release() {
	if p != nil {
		p.leave()
		sparePins.Put(p)
	}
}

func (p *Pin) leave() {
	e := p.era
	if p.era = nil; e.pins[p.shard].Add(-1) == 0 && e.over.Load() {
		e.store.endEras()
	}
}

// AfterReaders calls free once the pins that are held now have been released.
func (s *Store) AfterReaders(free func()) {
	s.erasMu.Lock()
	old := s.current.Swap(&era{store: s})
	old.free, s.past = free, append(s.past, old)
	old.over.Store(true)
	s.erasMu.Unlock()
	s.endEras()
}

func (s *Store) endEras() {
	var ended []*era
	s.erasMu.Lock()
	for len(s.past) > 0 && s.past[0].unpinned() {
		ended, s.past[0] = append(ended, s.past[0]), nil
		s.past = s.past[1:]
	}
	s.erasMu.Unlock()
	for _, e := range ended {
		e.free()
	}
}

func (e *era) unpinned() bool {
	for i := range e.pins {
		if e.pins[i].Load() != 0 {
			return false
		}
	}
	return true
}
