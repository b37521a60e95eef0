package demo

import (
	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/tools/importer"
)

// A digest sums hashes, so the order of the rows makes no difference to it.
type digest struct {
	rows int64
	// columns has a sum for each column, which a swap leaves as it is.
	columns []uint64
	// placement sums whole rows with their keys. Each swap changes it by a
	// known amount, so it shows a commit that was lost altogether.
	placement uint64
}

func newDigest(columns int) *digest { return &digest{columns: make([]uint64, columns)} }

func (d *digest) add(row []value.Value) {
	d.rows++
	for i, v := range row {
		d.columns[i] += hashValue(v)
	}
	d.placement += hashRow(row)
}

func hashValue(v value.Value) uint64 {
	if v.Kind.Variable() {
		return xxhash.Sum64(v.Data)
	}
	return mix(uint64(v.Int) + mix(uint64(v.Kind)))
}

func hashRow(row []value.Value) (hash uint64) {
	for _, v := range row {
		hash = mix(hash + hashValue(v))
	}
	return hash
}

// mix is a one-to-one scramble, in which each bit of x moves about half of the result's.
func mix(x uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	for range 3 {
		x = (x + 1) * odd
		x ^= x >> 32
	}
	return x
}

// readRow fills values from a row of the database.
func readRow(values []value.Value, columns []kivi.Column, row kivi.Row) (err error) {
	for i, c := range columns {
		if values[i], err = value.From(importer.ValueType(c), row.Value(i)); err != nil {
			return err
		}
	}
	return nil
}
