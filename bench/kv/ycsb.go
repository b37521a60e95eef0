package kv

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// The mixes and the skew are those of "Benchmarking Cloud Serving Systems with YCSB", by Cooper, Silberstein, Tam, Ramakrishnan and Sears.
const ycsbClients = 16

// mix is a share of reads, and writes for the rest.
type mix struct {
	reads       float64
	read, write func(*client) error
}

var mixes = map[Work]mix{
	YCSBA: {0.5, (*client).readPopular, (*client).updatePopular},
	YCSBB: {0.95, (*client).readPopular, (*client).updatePopular},
	YCSBC: {1, (*client).readPopular, nil},
	YCSBD: {0.95, (*client).readLatest, (*client).insert},
	YCSBE: {0.95, (*client).scanPopular, (*client).insert},
	YCSBF: {0.5, (*client).readPopular, (*client).incrementPopular},
}

func (w *worker) ycsb(work Work, duration time.Duration) (float64, error) {
	if w.popular == nil {
		w.popular = drive.NewZipf(w.rows)
	}
	var before, after record
	w.increments.Store(0)
	if err := w.store.get(idOf(0), &before); err != nil {
		return 0, err
	}
	m := mixes[work]
	rate, err := w.drive(ycsbClients, duration, func(c *client) error {
		if c.random.Float64() < m.reads {
			return m.read(c)
		}
		return m.write(c)
	})
	if err == nil {
		err = w.store.get(idOf(0), &after)
	}
	if err == nil && work == YCSBF && after.count-before.count != w.increments.Load() {
		err = fmt.Errorf("%d increments have added %d", w.increments.Load(), after.count-before.count)
	}
	return rate, err
}

func (c *client) readPopular() error   { return c.read(c.popular.Draw(c.random)) }
func (c *client) updatePopular() error { return c.write(c.popular.Draw(c.random)) }

func (c *client) scanPopular() error {
	place := Scatter(uint64(c.popular.Draw(c.random))+1) % uint64(c.rows)
	return c.scan(int(place), 1+c.random.IntN(scanRecords))
}

func (c *client) incrementPopular() error {
	number := c.popular.Draw(c.random)
	if number == 0 {
		c.increments.Add(1)
	}
	return c.store.increment(idOf(number))
}

// inserts numbers new records, and keeps the last that are durable.
type inserts struct {
	begun, ended atomic.Int64
	// A place that is not filled in yet has the number of an older record.
	latest [1 << 18]atomic.Int64
}

func (c *client) insert() error {
	in := &c.inserts
	number := c.rows + in.begun.Add(1) - 1
	err := c.write(number)
	in.latest[(in.ended.Add(1)-1)%int64(len(in.latest))].Store(number)
	return err
}

func (c *client) readLatest() error {
	in := &c.inserts
	age, ended := c.popular.Draw(c.random), in.ended.Load()
	if age < min(ended, int64(len(in.latest))) {
		return c.read(in.latest[(ended-1-age)%int64(len(in.latest))].Load())
	}
	return c.read(c.rows - 1 - age)
}
