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

	batches vector.Batches
	bytes   int64
	// lease and grant are nil while the batches are few.
	lease *tempfile.Lease
	grant *tempfile.Grant
	// overflow has the rows that came after batches, if any.
	overflow *tempfile.Run
	reading  bool
}

// add keeps b, which must have the types of the earlier batches.
func (s *spool) add(b *vector.Batch) error {
	if b.Rows() == 0 {
		return nil
	}
	if s.overflow == nil {
		const vectorBytes = 200
		if s.bytes += int64(b.Size() + vectorBytes*len(b.Columns)); s.fits() {
			s.batches = append(s.batches, b)
			return nil
		}
		file, err := s.lease.Create()
		if err != nil {
			return err
		}
		types := make([]value.Type, len(b.Columns))
		for i := range types {
			types[i] = b.Columns[i].Type
		}
		s.overflow = file.NewRun(types)
	}
	live := make([]int32, 0, b.Rows())
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		live = append(live, int32(at))
	}
	return s.overflow.Add(b.Vectors(), live)
}

func (s *spool) fits() bool {
	if s.bytes <= unaccountedBytes {
		return true
	}
	if s.lease == nil {
		s.lease = s.space.Lease(s.ctx)
		s.grant = s.lease.Grant()
	}
	// The query that fills the spool needs memory too.
	return s.bytes <= s.space.Budget()/4 && s.grant.Grow(s.bytes)
}

func (s *spool) Next() (b *vector.Batch, err error) {
	if len(s.batches) > 0 {
		b, s.batches[0], s.batches = s.batches[0], nil, s.batches[1:]
		return b, nil
	}
	if s.overflow != nil && !s.reading {
		s.reading, err = true, s.overflow.Finish()
	}
	if s.overflow != nil && err == nil {
		b, err = s.overflow.Next()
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
	s.batches, s.overflow, s.lease = nil, nil, nil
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
