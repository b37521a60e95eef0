package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"runtime"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"golang.org/x/sync/errgroup"

	"github.com/kivi-engine/kivi"
)

const (
	readsPerThread = 200_000
	noteLetters    = 80
)

var recordSchema = kivi.Schema{Name: "records", Key: []string{"id"}, Columns: []kivi.Column{
	{Name: "id", Type: kivi.Int64}, {Name: "number", Type: kivi.Int64}, {Name: "kind", Type: kivi.Int64},
	{Name: "amount", Type: kivi.Float64}, {Name: "note", Type: kivi.String},
}}

// record is about 110 bytes under a scattered key. It holds its own number, by which a read is checked.
type record struct {
	id, number, kind int64
	amount           float64
	note             [noteLetters]byte
}

func recordID(i int) int64 { return int64(scatter(uint64(i))) }

func recordAt(i int) record {
	r := record{id: recordID(i), number: int64(i), kind: int64(i % 1000), amount: float64(scatter(^uint64(i))%1_000_000) / 100}
	for n := range r.note {
		r.note[n] = 'a' + byte(scatter(uint64(i*noteLetters+n))%26)
	}
	return r
}

func (r record) values() []any { return []any{r.id, r.number, r.kind, r.amount, r.note[:]} }

func (r record) encode() (data []byte) {
	for _, field := range []uint64{uint64(r.number), uint64(r.kind), math.Float64bits(r.amount)} {
		data = binary.LittleEndian.AppendUint64(data, field)
	}
	return append(data, r.note[:]...)
}

func prepareGet(ctx context.Context, s *site) (contest, error) {
	rows := s.rows(3_000_000)
	db, err := s.kivi(ctx, recordSchema, rows, func(i int) []any { return recordAt(i).values() })
	if err != nil {
		return contest{}, err
	}
	peer, err := s.pebble(rows)
	if err != nil {
		return contest{}, err
	}
	fromKiVi := func(id int64) (number int64, err error) {
		err = db.View(ctx, func(tx *kivi.Txn) error {
			row, err := tx.Get(recordSchema.Name, id)
			if err == nil {
				number = row.Int64(1)
			}
			return err
		})
		return number, err
	}
	// Pebble has no transaction to begin: a plain Get is its fastest consistent read.
	fromPebble := func(id int64) (int64, error) {
		data, closer, err := peer.Get(binary.BigEndian.AppendUint64(make([]byte, 0, 8), uint64(id)))
		if err != nil {
			return 0, err
		}
		number := int64(binary.LittleEndian.Uint64(data))
		return number, closer.Close()
	}
	c := contest{title: fmt.Sprintf("%d warm point reads of %d rows, on %d threads", readsPerThread*runtime.GOMAXPROCS(0), rows, runtime.GOMAXPROCS(0)), most: 1}
	if c.subject, err = reader("KiVi", rows, fromKiVi); err == nil {
		c.peer, err = reader("Pebble", rows, fromPebble)
	}
	return c, err
}

// reader reads every row once, and returns the side that reads random ones, others in each round.
func reader(name string, rows int, get func(id int64) (number int64, err error)) (side, error) {
	read := func(i int) error {
		number, err := get(recordID(i))
		if err == nil && number != int64(i) {
			err = fmt.Errorf("row %d was read as row %d", i, number)
		}
		return err
	}
	for i := range rows {
		if err := read(i); err != nil {
			return side{}, fmt.Errorf("%s: %w", name, err)
		}
	}
	var drawn uint64
	return side{name: name, run: func() error {
		var threads errgroup.Group
		for range runtime.GOMAXPROCS(0) {
			first := drawn
			drawn += readsPerThread
			threads.Go(func() (err error) {
				for n := uint64(0); n < readsPerThread && err == nil; n++ {
					err = read(int(scatter(^(first + n)) % uint64(rows)))
				}
				return err
			})
		}
		return threads.Wait()
	}}, nil
}

// pebble loads the records, and compacts them into one level.
func (s *site) pebble(rows int) (*pebble.DB, error) {
	cache := pebble.NewCache(memoryBytes)
	defer cache.Unref()
	db, err := pebble.Open(s.path("pebble"), &pebble.Options{
		Cache: cache, MemTableSize: 64 << 20, Levels: []pebble.LevelOptions{{FilterPolicy: bloom.FilterPolicy(10)}},
	})
	if err != nil {
		return nil, err
	}
	s.open = append(s.open, db)
	for from := 0; from < rows; from += batchRows {
		batch := db.NewBatch()
		for i := from; i < min(from+batchRows, rows); i++ {
			r := recordAt(i)
			if err := batch.Set(binary.BigEndian.AppendUint64(nil, uint64(r.id)), r.encode(), nil); err != nil {
				return nil, err
			}
		}
		if err := batch.Commit(pebble.Sync); err != nil {
			return nil, err
		}
	}
	return db, db.Compact(nil, bytes.Repeat([]byte{0xff}, 9), true)
}
