package txn

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func newMemory(t *testing.T, limit int64) (*writeMemory, vfs.FS) {
	files := vfs.NewMem()
	check.OK(t, files.MkdirAll("runs", 0o700))
	return &writeMemory{limit: limit, runs: sortedrun.NewFolder(files, "runs")}, files
}

type cell struct {
	table schema.TableID
	id    int64
}

// model has the last row written to each key, which is empty after a delete.
type model map[cell]string

const modelKeys = 300

// apply takes a write as a store would: a range tombstone hides only the rows of other commits.
func (m model) apply(w mvcc.Write) {
	if w.Range == nil {
		m[cell{w.Table, key.Int(w.Key)}] = string(w.Row)
		return
	}
	for id := range int64(modelKeys) {
		if _, written := m[cell{w.Table, id}]; !written && w.Range.Contains(keyOf(id)) {
			m[cell{w.Table, id}] = ""
		}
	}
}

func TestTheWriteSetAgreesWithAMap(t *testing.T) {
	var spills, merges int
	for seed := range uint64(24) {
		random, want := rand.New(rand.NewPCG(seed, 1)), model{}
		memory, _ := newMemory(t, []int64{1 << 10, 8 << 10, 1 << 20}[seed%3])
		b := &writeBuffer{scope: &scope{ctx: t.Context()}, memory: memory}
		// Some transactions only write, and so keep their writes as a list.
		kinds := []int{20, 15}[seed/3%2]
		for step := range 1 + random.IntN(600) {
			at := cell{schema.TableID(1 + random.IntN(2)), random.Int64N(modelKeys)}
			switch kind := random.IntN(kinds); {
			case kind < 12 || step == 0:
				want[at] = fmt.Sprint("row ", step)
				check.OK(t, b.put(at.table, keyOf(at.id), []byte(want[at])))
			case kind < 15:
				want[at] = ""
				check.OK(t, b.put(at.table, keyOf(at.id), nil))
			case kind == 15:
				end := min(at.id+1+random.Int64N(20), modelKeys)
				for id := at.id; id < end; id++ {
					want[cell{at.table, id}] = ""
				}
				check.OK(t, b.deleteRange(at.table, key.Range{From: keyOf(at.id), To: keyOf(end)}))
			default:
				data, written, err := b.set.get(at.table, keyOf(at.id))
				check.OK(t, err)
				row, wanted := want[at]
				check.Equal(t, []any{seed, at, string(data), written}, []any{seed, at, row, wanted})
			}
			check.Equal(t, b.set.bytes <= memory.limit, true)
		}
		if b.set.spilled() {
			spills, merges = spills+1, merges+b.set.levels[len(b.set.levels)-1]
		}
		check.Equal(t, committed(t, b, seed/6%2 == 0), want)
		b.release()
		check.Equal(t, memory.used.Load(), 0)
	}
	check.Equal(t, spills > 0 && merges > 0, true)
}

// committed returns what a commit of the buffer would write, either as a large commit or after reading its runs back.
func committed(t *testing.T, b *writeBuffer, large bool) model {
	got, seen := model{}, map[cell]bool{}
	add := func(writes mvcc.Writes) error {
		for w := range writes.All() {
			if at := (cell{w.Table, key.Int(w.Key)}); w.Range == nil {
				check.Equal(t, seen[at], false)
				seen[at] = true
			}
			got.apply(w)
		}
		return nil
	}
	if large {
		run, err := b.set.seal(t.Context(), b.memory.runs)
		check.OK(t, err)
		check.OK(t, run.EachPart(0, add))
	} else {
		check.OK(t, b.set.unspill())
	}
	check.OK(t, add(b.set.encode()))
	return got
}

func TestAWriteSetSpillsWhenOthersHaveTakenTheMemory(t *testing.T) {
	const limit = 8 * chargeBytes
	memory, files := newMemory(t, limit)
	var spilled []bool
	var buffers []*writeBuffer
	for range 3 {
		b := &writeBuffer{scope: &scope{ctx: t.Context()}, memory: memory}
		for id := range int64(limit * 7 / 8 / 4096) {
			check.OK(t, b.put(1, keyOf(id), bytes.Repeat([]byte{1}, 4000)))
		}
		large, _ := b.large()
		check.Equal(t, large, false)
		buffers, spilled = append(buffers, b), append(spilled, b.set.spilled())
	}
	check.Equal(t, spilled, []bool{false, false, true})
	for _, b := range buffers {
		b.release()
	}
	left, err := files.List("runs")
	check.OK(t, err)
	check.Equal(t, []any{memory.used.Load(), len(left)}, []any{int64(0), 0})
}
