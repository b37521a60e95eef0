package kv

import (
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const scanRecords = 100

// client is a goroutine that does one operation after the other, and checks each.
type client struct {
	*worker
	// source is in place, so that clients share no cache line.
	source  rand.PCG
	random  *rand.Rand
	records [scanRecords]record

	places  [16]int
	drawn   int
	touched int64
}

// drive returns the operations a second of so many clients.
func (w *worker) drive(clients int, duration time.Duration, operation func(*client) error) (float64, error) {
	var over atomic.Bool
	var total atomic.Int64
	var all errgroup.Group
	start := time.Now()
	defer time.AfterFunc(duration, func() { over.Store(true) }).Stop()
	for range clients {
		w.seeds++
		c := &client{worker: w, source: *rand.NewPCG(w.seeds, 0)}
		c.random = rand.New(&c.source)
		all.Go(func() (err error) {
			count := int64(0)
			for ; err == nil && (count == 0 || !over.Load()); count++ {
				err = operation(c)
			}
			total.Add(count)
			return err
		})
	}
	err := all.Wait()
	return float64(total.Load()) / time.Since(start).Seconds(), err
}

func (c *client) read(number int64) error {
	r := &c.records[0]
	r.note[0], r.note[noteLetters-1] = 0, 0
	if err := c.store.get(idOf(number), r); err != nil {
		return fmt.Errorf("record %d: %w", number, err)
	}
	if r.number != number || r.note[0] < 'a' || r.note[noteLetters-1] < 'a' {
		return fmt.Errorf("record %d was read as record %d, with the note %q", number, r.number, r.note)
	}
	return r.check()
}

func (c *client) write(number int64) error {
	c.records[0].fill(number, c.random.Uint64())
	return c.store.put(c.records[:1])
}

// scanAnywhere draws its places in batches, so that the cache misses of its own checks overlap.
func (c *client) scanAnywhere() error {
	if c.drawn == 0 {
		for ; c.drawn < len(c.places); c.drawn++ {
			place := c.random.IntN(len(c.loaded) - 1)
			c.places[c.drawn], c.touched = place, c.touched+c.loaded[place].id+c.loaded[min(place+scanRecords, len(c.loaded)-1)].id
		}
	}
	c.drawn--
	return c.scan(c.places[c.drawn], scanRecords)
}

// scan reads from the loaded record with this place in key order. Later inserts may lie among the loaded ones.
func (c *client) scan(place, limit int) error {
	first := c.loaded[place]
	n, err := c.store.scan(first.id, c.records[:limit])
	if err != nil {
		return err
	}
	sum, previous := first.sumBefore, first.id-1
	for i := range c.records[:n] {
		r := &c.records[i]
		if r.id <= previous || r.number >= c.rows && r.check() != nil {
			return fmt.Errorf("a scan has the id %d and the number %d in place %d", r.id, r.number, i)
		}
		if previous = r.id; r.number < c.rows {
			place, sum = place+1, sum+r.digest()
		}
	}
	if next := c.loaded[place]; sum != next.sumBefore || place < int(c.rows) && (n < limit || next.id <= previous) {
		return fmt.Errorf("a scan of %d from the id %d has missed a record, or has a wrong one", limit, first.id)
	}
	return nil
}
