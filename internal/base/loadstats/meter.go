// Package loadstats measures the load on a partition, and samples its keys to find where a split would halve that load. One unit of work is
// a point read, a write, or a scan's visit to a leaf. Start with [Meter].
package loadstats

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// The key of one operation in sampleEvery is sampled, and the newest keptKeys samples are kept.
	sampleEvery = 16
	keptKeys    = 256
	// longestKey is the length to which a sample is cut. The prefix still sorts near the whole key.
	longestKey = 256
	// coldWork is the units of work a second below which a partition counts as cold.
	coldWork = 10
)

// Meter measures the load on one copy of a partition. It is safe for many goroutines, and a nil Meter measures nothing.
type Meter struct {
	reads, writes, written atomic.Int64

	mu sync.Mutex
	// keys is a ring of samples, and sampled counts all samples so far.
	keys    [][]byte
	sampled int
	rates   struct{ reads, writes, written Rate }
	// owned says that the rates were measured while the copy was the owner. warm is when they last reached coldWork.
	owned bool
	warm  time.Time
}

// Read counts a read at a key.
func (m *Meter) Read(k []byte) {
	if m != nil {
		m.reads.Add(1)
		m.sample(k)
	}
}

// Reads returns the reads so far.
func (m *Meter) Reads() int64 {
	if m == nil {
		return 0
	}
	return m.reads.Load()
}

// Write counts a write of size bytes at a key.
func (m *Meter) Write(k []byte, size int) {
	if m != nil {
		m.writes.Add(1)
		m.written.Add(int64(size))
		m.sample(k)
	}
}

func (m *Meter) sample(k []byte) {
	if rand.Uint32()%sampleEvery != 0 || !m.mu.TryLock() {
		return
	}
	defer m.mu.Unlock()
	if len(m.keys) < keptKeys {
		m.keys = append(m.keys, nil)
	}
	slot := &m.keys[m.sampled%keptKeys]
	*slot, m.sampled = append((*slot)[:0], k[:min(len(k), longestKey)]...), m.sampled+1
}

// Reading is the recent load on a partition: its reads, writes and written bytes a second.
type Reading struct {
	Reads   float64 `cbor:"1,keyasint,omitempty"`
	Writes  float64 `cbor:"2,keyasint,omitempty"`
	Written float64 `cbor:"3,keyasint,omitempty"`
	// Age is how long the load has been measured, and Cold how long the partition has been cold.
	Age  time.Duration `cbor:"4,keyasint,omitempty"`
	Cold time.Duration `cbor:"5,keyasint,omitempty"`
	// Divisible says that Meter.Middle would return a key.
	Divisible bool `cbor:"6,keyasint,omitempty"`
}

// Reading returns the recent load. The measurement restarts when the copy becomes or ceases to be the owner.
func (m *Meter) Reading(now time.Time, owned bool) Reading {
	if m == nil {
		return Reading{}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	rates := &m.rates
	if owned != m.owned {
		m.owned, rates.reads, rates.writes, rates.written = owned, Rate{}, Rate{}, Rate{}
	}
	r := Reading{
		Reads: rates.reads.Of(m.reads.Load(), now), Writes: rates.writes.Of(m.writes.Load(), now),
		Written: rates.written.Of(m.written.Load(), now), Age: rates.reads.age(),
	}
	if m.warm.IsZero() || r.Reads+r.Writes >= coldWork {
		m.warm, r.Divisible = now, owned && m.middle() != nil
	}
	r.Cold = now.Sub(m.warm)
	return r
}

// Middle returns the key that best halves the recent load. It returns nil if nearly all load is on one key, or if the load moves along the
// keys, as appends do, since it would soon leave the split point behind.
func (m *Meter) Middle() []byte {
	if m == nil {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.middle())
}

func (m *Meter) middle() []byte {
	const fewest = 32
	count := len(m.keys)
	if count < fewest {
		return nil
	}
	sorted := slices.SortedFunc(slices.Values(m.keys), bytes.Compare)
	cut := 0
	for i := 1; i < count; i++ {
		if !bytes.Equal(sorted[i-1], sorted[i]) && min(i, count-i) > min(cut, count-cut) {
			cut = i
		}
	}
	oldest := m.sampled % count
	inTurn := slices.Concat(m.keys[oldest:], m.keys[:oldest])
	if !divides(sorted[cut], inTurn[:count/4]) || !divides(sorted[cut], inTurn[count-count/4:]) {
		return nil
	}
	return sorted[cut]
}

// divides reports whether at least a tenth of the keys lie on each side of a cut.
func divides(cut []byte, keys [][]byte) bool {
	below := 0
	for _, k := range keys {
		if bytes.Compare(k, cut) < 0 {
			below++
		}
	}
	return 10*min(below, len(keys)-below) >= len(keys)
}
