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
	case Load:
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
	for number := range w.rows {
		r := record{id: idOf(number), number: number, amount: amountOf(number)}
		w.loaded[number] = landmark{r.id, r.digest()}
	}
	slices.SortFunc(w.loaded[:w.rows], func(a, b landmark) int { return cmp.Compare(a.id, b.id) })
	sum := int64(0)
	for i := range w.loaded {
		w.loaded[i].sumBefore, sum = sum, sum+w.loaded[i].sumBefore
	}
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
	if w.engine == Bolt {
		// Its load is not compared, and would take minutes in random order.
		numbers := make([]int64, w.rows)
		for i := range numbers {
			numbers[i] = int64(i)
		}
		slices.SortFunc(numbers, func(a, b int64) int { return cmp.Compare(idOf(a), idOf(b)) })
		numberAt = func(i int64) int64 { return numbers[i] }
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
