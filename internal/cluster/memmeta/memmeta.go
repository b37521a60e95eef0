// Package memmeta keeps a cluster's metadata in memory, in a [Store]. It replaces etcd in tests that run all
// nodes in one process, and can take part in their simulated power cuts.
package memmeta

import (
	"bytes"
	"context"
	"maps"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
)

// Write is one swap that was made: of the layout if it has records, and otherwise of the lease.
type Write struct {
	Records []layout.Record
	Lease   []byte
}

// Store is a layout.Shared, whose writes are durable at once. Its zero value is empty and ready.
type Store struct {
	// Written, if it is set, is called with each swap before anyone can read its result.
	Written func(Write)

	mu sync.Mutex
	contents
	// durable is what was there when the power was cut.
	durable *contents
}

type contents struct {
	records map[string][]byte
	lease   []byte
	// decoded caches the revision in records. It is zero until revision is called.
	decoded layout.Revision
}

func (c *contents) revision() (layout.Revision, error) {
	if c.records == nil || c.decoded != 0 {
		return c.decoded, nil
	}
	head, err := layout.HeadOf([]layout.Record{{Key: layout.HeadKey, Value: c.records[layout.HeadKey]}})
	c.decoded = head.Revision
	return c.decoded, err
}

func (c *contents) apply(w Write) {
	if len(w.Records) == 0 {
		c.lease = bytes.Clone(w.Lease)
	} else if c.records == nil {
		c.records = map[string][]byte{}
	}
	for _, r := range w.Records {
		c.decoded = 0
		if c.records[r.Key] = r.Value; len(r.Value) == 0 {
			delete(c.records, r.Key)
		}
	}
}

// Load implements layout.Shared.
func (s *Store) Load(_ context.Context, known layout.Revision) (records []layout.Record, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if revision, err := s.revision(); err != nil || revision <= known {
		return nil, err
	}
	for k, value := range s.records {
		records = append(records, layout.Record{Key: k, Value: value})
	}
	return records, nil
}

// Swap implements layout.Shared.
func (s *Store) Swap(_ context.Context, from layout.Revision, changes []layout.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	revision, err := s.revision()
	if err != nil {
		return err
	}
	return s.writeIf(revision == from, Write{Records: changes})
}

// Lease implements layout.Shared.
func (s *Store) Lease(context.Context) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return bytes.Clone(s.lease), nil
}

// SwapLease implements layout.Shared.
func (s *Store) SwapLease(_ context.Context, old, next []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.writeIf(bytes.Equal(s.lease, old), Write{Lease: bytes.Clone(next)})
}

func (s *Store) writeIf(current bool, w Write) error {
	if !current {
		return layout.ErrStale
	}
	if s.Written != nil {
		s.Written(w)
	}
	s.apply(w)
	return nil
}

// Replay applies a write that was passed to Written earlier.
func (s *Store) Replay(w Write) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.apply(w)
}

// CutPower makes later writes last only until RestorePower. It calls
// cutDisks between two writes, so that all lose their power at one instant.
func (s *Store) CutPower(cutDisks func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cutDisks(); s.durable == nil {
		s.durable = &contents{maps.Clone(s.records), s.lease, s.decoded}
	}
}

// RestorePower drops what was written since CutPower, if that was called.
func (s *Store) RestorePower() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.durable != nil {
		s.contents, s.durable = *s.durable, nil
	}
}
