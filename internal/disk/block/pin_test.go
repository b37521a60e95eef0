package block

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAPinHoldsBackItsOwnEraAndTheLaterOnes(t *testing.T) {
	s, err := Open(vfs.NewMem(), "s", nil, 1)
	check.OK(t, err)
	var freed []int
	var pins []*Pin
	for n := range 3 {
		pins = append(pins, s.Pin())
		s.AfterReaders(func() { freed = append(freed, n) })
	}
	defer s.Pin().Release()
	pins[1].Release()
	check.Equal(t, freed, nil)
	pins[0].Release()
	check.Equal(t, freed, []int{0, 1})
	pins[2].Release()
	check.Equal(t, freed, []int{0, 1, 2})
}

func TestNothingIsFreedUnderAReader(t *testing.T) {
	s, err := Open(vfs.NewMem(), "s", nil, 1)
	check.OK(t, err)
	const roots = 20_000
	var freed [roots + 1]atomic.Bool
	var root atomic.Int64
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for seen := int64(0); seen < roots; {
				pin := s.Pin()
				if seen = root.Load(); freed[seen].Load() {
					t.Errorf("root %d is gone", seen)
				}
				pin.Release()
			}
		})
	}
	for n := range roots {
		root.Add(1)
		s.AfterReaders(func() { freed[n].Store(true) })
	}
	readers.Wait()
	for n := range roots {
		check.Equal(t, freed[n].Load(), true)
	}
}
