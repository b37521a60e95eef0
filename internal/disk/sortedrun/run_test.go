package sortedrun

import (
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/cockroachdb/pebble/vfs/errorfs"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

type readCount struct{ atomic.Int64 }

func (c *readCount) MaybeError(op errorfs.Op, _ string) error {
	if op == errorfs.OpFileReadAt {
		c.Add(1)
	}
	return nil
}

func TestFiltersTellNeighbouringIntegersApart(t *testing.T) {
	const keys = 20_000
	var reads readCount
	runs := NewFolder(errorfs.Wrap(vfs.NewMem(), &reads), "runs")
	check.OK(t, runs.Sweep())
	keyOf := func(n int) []byte { return key.Append(nil, value.OfInt(int64(n))) }
	isPresent := func(n int) bool { return n*7919%1009 < 500 }
	run, err := runs.Write(func(w *Writer) (err error) {
		for n := 0; n < keys && err == nil; n++ {
			if isPresent(n) {
				err = w.Add(mvcc.Write{Table: 1, Version: mvcc.Version{Key: keyOf(n), Row: make([]byte, 30)}})
			}
		}
		return err
	})
	check.OK(t, err)
	for n := range keys {
		if isPresent(n) {
			continue
		}
		_, written, err := run.Get(1, keyOf(n))
		check.OK(t, err)
		check.Equal(t, written, false)
	}
	// A page takes two reads, and about one absent key in a hundred should cost them.
	if reads.Load() > keys/20 {
		t.Errorf("%d absent keys took %d reads", keys/2, reads.Load())
	}
	check.OK(t, runs.Close())
}
