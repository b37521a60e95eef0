package kv

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// Work is something that a worker does. Most give one figure.
type Work string

// The kinds of work. From Get on, they run for a time and give operations a second.
const (
	// Load starts an empty store, and gives rows a second.
	Load Work = "load"
	// Fill is Load in key order, which is quicker, for a store that will be compacted anyway.
	Fill Work = "fill"
	// Written gives the megabytes that the last load has written, once the store's background writes have ended.
	Written Work = "written"
	// Ready compacts the store, and opens it again with the request's memory.
	Ready Work = "ready"
	// Warm reads every record.
	Warm Work = "warm"
	// Fetch brings the store's files into the operating system's cache, and Evict takes them out.
	Fetch Work = "fetch"
	Evict Work = "evict"
	// Peak gives the most resident memory so far, in MiB.
	Peak    Work = "peak"
	Get     Work = "get"
	Scan    Work = "scan"
	Commits Work = "commits"
	YCSBA   Work = "A"
	YCSBB   Work = "B"
	YCSBC   Work = "C"
	YCSBD   Work = "D"
	YCSBE   Work = "E"
	YCSBF   Work = "F"
)

const (
	batchRows = 1000
	writers   = 64
)

// Request is some work, and what that needs to know.
type Request struct {
	Work              Work
	Rows, MemoryBytes int64
	Duration          time.Duration
	// Profile, if it is set, names a file for a CPU profile.
	Profile string
}

// worker does the work of one engine.
type worker struct {
	engine Engine
	dir    string
	store  store
	rows   int64
	// loaded has those rows in key order and an end mark, once a scan needs them.
	loaded []landmark
	// writtenBefore is what the process had written before the load.
	writtenBefore int64

	seeds   uint64
	popular *drive.Zipf
	inserts inserts
	// increments counts those of record 0.
	increments atomic.Int64
}

func (w *worker) do(r Request) (figure float64, err error) {
	if (r.Work == Scan || r.Work == YCSBE) && w.loaded == nil {
		w.markLoaded()
	}
	switch r.Work {
	case Load, Fill:
		return w.load(r)
	case Written:
		err = w.store.quiesce()
		written, readErr := writtenBytes()
		return float64(written-w.writtenBefore) / 1e6, errors.Join(err, readErr)
	case Ready:
		if err = errors.Join(w.store.compact(), w.close()); err == nil {
			w.store, err = open(w.engine, w.dir, r.MemoryBytes)
		}
		return 0, err
	case Warm:
		c := client{worker: w}
		for number := int64(0); number < w.rows && err == nil; number++ {
			err = c.read(number)
		}
		return 0, err
	case Fetch:
		return 0, eachFile(w.dir, fetch)
	case Evict:
		return 0, eachFile(w.dir, evict)
	case Peak:
		return peakMiB()
	case Get:
		return w.drive(runtime.GOMAXPROCS(0), r.Duration, func(c *client) error { return c.read(c.random.Int64N(c.rows)) })
	case Scan:
		return w.drive(runtime.GOMAXPROCS(0), r.Duration, (*client).scanAnywhere)
	case Commits:
		return w.drive(writers, r.Duration, func(c *client) error { return c.write(c.random.Int64N(c.rows)) })
	case YCSBA, YCSBB, YCSBC, YCSBD, YCSBE, YCSBF:
		return w.ycsb(r.Work, r.Duration)
	default:
		return 0, fmt.Errorf("there is no work %q", r.Work)
	}
}

// landmark is a loaded record, and the sum of the digests of those before it.
type landmark struct{ id, sumBefore int64 }

func (w *worker) markLoaded() {
	w.loaded = make([]landmark, w.rows+1)
	for i, n := range inKeyOrder(w.rows) {
		r := record{id: n.id, number: n.number, amount: amountOf(n.number)}
		w.loaded[i].id, w.loaded[i+1].sumBefore = r.id, w.loaded[i].sumBefore+r.digest()
	}
}

type numbered struct{ id, number int64 }

func inKeyOrder(rows int64) []numbered {
	order := make([]numbered, rows)
	for number := range rows {
		order[number] = numbered{idOf(number), number}
	}
	slices.SortFunc(order, func(a, b numbered) int { return cmp.Compare(a.id, b.id) })
	return order
}

func (w *worker) close() (err error) {
	if w.store != nil {
		err = w.store.Close()
	}
	w.store = nil
	return err
}

func (w *worker) load(r Request) (rate float64, err error) {
	if err = errors.Join(w.close(), os.RemoveAll(w.dir)); err != nil {
		return 0, err
	}
	w.rows, w.loaded = r.Rows, nil
	if w.writtenBefore, err = writtenBytes(); err != nil {
		return 0, err
	}
	if w.store, err = open(w.engine, w.dir, r.MemoryBytes); err != nil {
		return 0, err
	}
	numberAt := func(i int64) int64 { return i }
	// bbolt's load is not compared, and would take minutes in random order.
	if r.Work == Fill || w.engine == Bolt {
		order := inKeyOrder(w.rows)
		numberAt = func(i int64) int64 { return order[i].number }
	}
	start, batch := time.Now(), make([]record, batchRows)
	for from := int64(0); from < w.rows && err == nil; from += batchRows {
		batch = batch[:min(batchRows, w.rows-from)]
		for i := range batch {
			batch[i].fill(numberAt(from+int64(i)), 0)
		}
		err = w.store.put(batch)
	}
	rate = float64(w.rows) / time.Since(start).Seconds()
	const samples = 1000
	for c, i := (client{worker: w}), int64(1); i <= samples && err == nil; i++ {
		err = c.read((w.rows - 1) * i / samples)
	}
	return rate, err
}
