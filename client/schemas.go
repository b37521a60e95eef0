package client

import (
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/row"
)

// trust is how long after the last reply the schemas are used unchecked. A busy
// client never asks again, and a node refuses a table that was dropped within that time.
const trust = time.Millisecond

// schemas is the tables that a client has used, by the name that it used.
type schemas struct {
	mu       sync.Mutex
	byName   map[string]*row.Format
	revision layout.Revision
	heard    time.Time
}

func (s *schemas) find(name string) *row.Format {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.heard) > trust {
		return nil
	}
	return s.byName[name]
}

// hear takes the revision of a reply.
func (s *schemas) hear(revision layout.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if revision > s.revision {
		s.byName, s.revision = nil, revision
	}
	s.heard = time.Now()
}

func (s *schemas) add(name string, table *row.Format, revision layout.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byName == nil {
		s.byName = map[string]*row.Format{}
	}
	if revision == s.revision {
		s.byName[name] = table
	}
}

func (s *schemas) forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byName = nil
}
