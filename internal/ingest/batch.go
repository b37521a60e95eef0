package ingest

import "github.com/kivi-engine/kivi/internal/value"

const (
	// batchBytes spreads the cost of a commit thin, and is well within what a transaction may hold.
	batchBytes = 1 << 20
	// slotBytes and rowBytes are roughly what a value and a row take in a transaction, besides their strings.
	slotBytes = 8
	rowBytes  = 48
)

// A batch is a copy of the rows for one transaction.
type batch struct {
	places []int64
	// values holds the rows one after the other, and data their strings.
	values []value.Value
	data   []byte
}

func (b *batch) add(place int64, row []value.Value) {
	b.places = append(b.places, place)
	first := len(b.values)
	b.values = append(b.values, row...)
	for i := range row {
		if data := row[i].Data; data != nil {
			b.data = append(b.data, data...)
			b.values[first+i].Data = b.data[len(b.data)-len(data):]
		}
	}
}

func (b *batch) isFull() bool {
	return len(b.places)*rowBytes+len(b.values)*slotBytes+len(b.data) >= batchBytes
}

func (b *batch) reset() { b.places, b.values, b.data = b.places[:0], b.values[:0], b.data[:0] }
