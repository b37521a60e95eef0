package sortedrun

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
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
	// About one absent key in a hundred should cost a read.
	if reads.Load() > keys/40 {
		t.Errorf("%d absent keys took %d reads", keys/2, reads.Load())
	}
	check.OK(t, runs.Close())
}

func TestGetReadsOnlyABlockOfItsPage(t *testing.T) {
	runs := NewFolder(vfs.NewMem(), "runs")
	check.OK(t, runs.Sweep())
	random, rows := rand.New(rand.NewPCG(1, 2)), map[string][]byte{}
	for n := range 5000 {
		// Some keys are prefixes of others, and some share too much for a separator.
		k := strings.Repeat("long", n%3/2*200) + strconv.FormatInt(random.Int64N(20_000), 3)
		rows[k] = bytes.Repeat([]byte{byte(n)}, []int{0, 1, 20, 20, 300}[n%5]+n%1000/999*partBytes)
	}
	run, err := runs.Write(func(w *Writer) (err error) {
		for _, k := range slices.Sorted(maps.Keys(rows)) {
			err = errors.Join(err, w.Add(mvcc.Write{Table: 1, Version: mvcc.Version{Key: []byte(k), Row: rows[k]}}))
		}
		return err
	})
	check.OK(t, err)
	for k := range rows {
		for _, near := range []string{k, k + "0", k[:len(k)-1]} {
			got, written, err := run.Get(1, []byte(near))
			if want, present := rows[near]; err != nil || written != present || !bytes.Equal(got, want) {
				t.Fatalf("%q: got %d bytes, %v, %v, want %d bytes, %v", near, len(got), written, err, len(want), present)
			}
		}
		if _, _, err := run.Get(1, []byte(k)); k < "2" && len(rows[k]) < partBytes {
			read := len(run.tables[1].recent.Load().writes)
			check.OK(t, err)
			check.Equal(t, read < 2*blockBytes, true)
		}
	}
	check.OK(t, runs.Close())
}
