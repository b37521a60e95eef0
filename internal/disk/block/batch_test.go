package block

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var errFull = errors.New("the disk is full")

type fullDisk struct{ full bool }

func (d *fullDisk) MaybeError(op errorfs.Op, _ string) error {
	if d.full && op == errorfs.OpFileWrite {
		return errFull
	}
	return nil
}

func TestEveryBatchWithABlockInALostTailFails(t *testing.T) {
	for name, writeTail := range map[string]func(*Store, *Batch, Ref){
		"read": func(s *Store, _ *Batch, ref Ref) { _, _ = s.Read(ref, nil) },
		"seal": func(s *Store, _ *Batch, _ Ref) { s.sealActive() },
		"sync": func(_ *Store, b *Batch, _ Ref) { _ = b.Sync() },
		"fill": func(_ *Store, b *Batch, _ Ref) { _, _ = b.Append(make([]byte, tailBytes)) },
	} {
		t.Run(name, func(t *testing.T) {
			disk := new(fullDisk)
			s, err := Open(errorfs.Wrap(vfs.NewMem(), disk), "s", nil, 1<<20)
			check.OK(t, err)
			add := func() (*Batch, Ref) {
				b := s.NewBatch()
				ref, err := b.Append(new(Encoder).Encode(sample))
				check.OK(t, err)
				return b, ref
			}
			commit := func() Ref {
				b, ref := add()
				_, err := b.Prepare()
				check.OK(t, err)
				b.Commit()
				return ref
			}
			before := commit()
			bystander, lost := add()
			other, ref := add()
			disk.full = true
			writeTail(s, other, ref)
			disk.full = false

			after := commit()
			_, err = s.Read(lost, nil)
			check.Is(t, err, errFull)
			for _, b := range []*Batch{bystander, other} {
				_, err = b.Prepare()
				check.Is(t, err, errFull)
				b.Abort()
			}
			for _, ref := range []Ref{before, after} {
				got, err := s.Read(ref, nil)
				check.OK(t, err)
				check.Equal(t, got, sample)
			}
		})
	}
}
