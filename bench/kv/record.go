package kv

import (
	"encoding/binary"
	"fmt"
	"math"
)

const (
	noteLetters = 80
	// RecordBytes is a record's key and fields.
	RecordBytes = 4*8 + noteLetters
)

// record holds its own number, by which a read is checked.
type record struct {
	id, number, count int64
	amount            float64
	note              [noteLetters]byte
}

// Scatter is a one-to-one mix of 64 bits, so that any row can be made from its number.
func Scatter(n uint64) uint64 {
	for _, odd := range [...]uint64{0xD1342543DE82EF95, 0xAF251AF3B0F025B5} {
		n = (n ^ n>>32) * odd
	}
	return n ^ n>>29
}

func idOf(number int64) int64 { return int64(Scatter(uint64(number))) }

func amountOf(number int64) float64 { return float64(Scatter(^uint64(number))%1_000_000) / 100 }

// fill makes r the record with a number. Each edition has another note.
func (r *record) fill(number int64, edition uint64) {
	r.id, r.number, r.count, r.amount = idOf(number), number, number%1000, amountOf(number)
	const evenBytes, letterA = 0x00FF00FF00FF00FF, 0x6161616161616161
	for i := 0; i < noteLetters; i += 8 {
		random := Scatter(uint64(r.id) + edition*noteLetters + uint64(i))
		// Each byte is scaled to below 26.
		letters := (random&evenBytes)*26>>8&evenBytes | (random>>8&evenBytes)*26&^evenBytes
		binary.LittleEndian.PutUint64(r.note[i:], letters+letterA)
	}
}

// check leaves out the note, which a scan does not read.
func (r *record) check() error {
	if r.id != idOf(r.number) || r.amount != amountOf(r.number) || r.count < r.number%1000 {
		return fmt.Errorf("the record with the id %d has the number %d, the count %d and the amount %v", r.id, r.number, r.count, r.amount)
	}
	return nil
}

// digest stands for the numbers that never change.
func (r *record) digest() int64 { return r.id ^ r.number ^ int64(math.Float64bits(r.amount)) }

// appendKey keeps the order of ids.
func appendKey(dst []byte, id int64) []byte {
	return binary.BigEndian.AppendUint64(dst, uint64(id)^1<<63)
}

func (r *record) appendValue(dst []byte) []byte {
	for _, field := range [...]uint64{uint64(r.number), uint64(r.count), math.Float64bits(r.amount)} {
		dst = binary.LittleEndian.AppendUint64(dst, field)
	}
	return append(dst, r.note[:]...)
}

func (r *record) decodeNumbers(key, value []byte) {
	r.id = int64(binary.BigEndian.Uint64(key) ^ 1<<63)
	r.number, r.count = int64(binary.LittleEndian.Uint64(value)), int64(binary.LittleEndian.Uint64(value[8:]))
	r.amount = math.Float64frombits(binary.LittleEndian.Uint64(value[16:]))
}

func (r *record) decode(key, value []byte) {
	r.decodeNumbers(key, value)
	copy(r.note[:], value[24:])
}
