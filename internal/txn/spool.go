package txn

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/disk/tempfile"
)

// unaccountedBytes is what a spool holds without asking for memory.
const unaccountedBytes = 64 << 10

// spool is a vector.Stream of batches that are all added before the first is read. Those that don't fit the memory of queries go to disk.
type spool struct {
	ctx   context.Context
	space *tempfile.Space

	kept tempfile.Batches
	// lease and grant are nil while the batches are few.
	lease   *tempfile.Lease
	grant   *tempfile.Grant
	reading bool
}

// add keeps b, which must have the types of the earlier batches.
func (s *spool) add(b *vector.Batch) error { return s.kept.Add(s, b, nil) }

func (s *spool) Fits(bytes int64) bool {
	if bytes <= unaccountedBytes {
		return true
	}
	if s.lease == nil {
		s.lease = s.space.Lease(s.ctx)
		s.grant = s.lease.Grant()
	}
	// The query that fills the spool needs memory too.
	return bytes <= s.space.Budget()/4 && s.grant.Grow(bytes)
}

func (s *spool) Create() (*tempfile.File, error) { return s.lease.Create() }

func (s *spool) Next() (b *vector.Batch, err error) {
	if held := s.kept.Memory; len(held) > 0 {
		b, held[0], s.kept.Memory = held[0], nil, held[1:]
		return b, nil
	}
	if !s.reading {
		s.reading, err = true, s.kept.Finish()
	}
	if s.kept.Disk != nil && err == nil {
		b, err = s.kept.Disk.Next()
	}
	if b == nil {
		s.Close()
	}
	return b, err
}

func (s *spool) Close() {
	if s.lease != nil {
		s.lease.Close()
	}
	s.kept, s.lease = tempfile.Batches{}, nil
}

// detach moves the batches to a new spool, which outlives the statement that closes this one.
func (s *spool) detach() *spool {
	moved := new(*s)
	*s = spool{}
	return moved
}

// addRows adds copies of encoded rows to a spool that has only such rows.
func (s *spool) addRows(rows [][]byte) error {
	encoded := vector.WithCapacity(value.Type{Kind: value.Bytes}, len(rows))
	for _, data := range rows {
		encoded.AppendBytes(data)
	}
	return s.add(&vector.Batch{Len: len(rows), Columns: []vector.Vector{encoded}})
}

// eachRow visits the rows that addRows was given.
func (s *spool) eachRow(visit func(data []byte) error) error {
	return vector.EachRow(s.ctx, s, func(b *vector.Batch, at int) (bool, error) { return true, visit(b.Columns[0].Bytes(at)) })
}
