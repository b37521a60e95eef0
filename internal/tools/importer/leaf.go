package importer

import (
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

var (
	errFewRows  = errors.New("it has fewer rows than the footer counts")
	errMoreRows = errors.New("it has more rows than the footer counts")
)

// A leaf reads one Parquet column of one row group, a page at a time, in its storedType. An entry is a value, or a NULL at some level.
type leaf struct {
	pages parquet.Pages
	page  parquet.Page
	// defined is the definition level of a value.
	defined byte

	// values are those of the page, or those of dictionary if the page has indexes.
	values     vector.Vector
	dictionary parquet.Dictionary
	indexes    []int32
	// longest is the length in bytes of the longest value.
	longest int
	// definitions is nil if every entry of the page is a value.
	definitions, repetitions []byte
	// at counts the entries that have been read of the page's total, and taken the values among them.
	at, total, taken int
}

// more reports whether there is a next entry.
func (l *leaf) more() (bool, error) {
	for l.at == l.total {
		if err := l.nextPage(); errors.Is(err, io.EOF) {
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	return true, nil
}

// need fails unless there is a next entry.
func (l *leaf) need() error {
	more, err := l.more()
	if !more && err == nil {
		return errFewRows
	}
	return err
}

func (l *leaf) nextPage() (err error) {
	parquet.Release(l.page)
	if l.page, err = l.pages.ReadPage(); err != nil {
		return err
	}
	l.at, l.total, l.taken = 0, int(l.page.NumValues()), 0
	count := l.total - int(l.page.NumNulls())
	if l.definitions, l.repetitions, l.indexes = nil, l.page.RepetitionLevels(), nil; count < l.total {
		l.definitions = l.page.DefinitionLevels()
	}
	switch data, dictionary := l.page.Data(), l.page.Dictionary(); {
	case count == 0:
	case dictionary == nil:
		l.dictionary = nil
		err = l.setValues(data, count)
	case dictionary != l.dictionary:
		l.dictionary = dictionary
		err = l.setValues(dictionary.Page().Data(), dictionary.Len())
		fallthrough
	default:
		l.indexes = data.Int32()[:count:count]
	}
	return err
}

func (l *leaf) setValues(data encoding.Values, count int) (err error) {
	l.values, err = storedValues(data, count)
	l.longest = 0
	for i := 1; i < len(l.values.Offsets); i++ {
		l.longest = max(l.longest, int(l.values.Offsets[i]-l.values.Offsets[i-1]))
	}
	if l.longest > row.MaxBytes && err == nil {
		err = valueError{fmt.Errorf("a value from here on is longer than %d MiB, the limit of a row", row.MaxBytes>>20)}
	}
	return err
}

// definition returns the level of the next entry, which there must be.
func (l *leaf) definition() byte {
	if l.definitions == nil {
		return l.defined
	}
	return l.definitions[l.at]
}

// take returns the next entry, which there must be. It is valid until the next page.
func (l *leaf) take() value.Value {
	isNull, i := l.definition() != l.defined, l.taken
	if l.at++; isNull {
		return value.Value{}
	}
	if l.taken++; l.indexes != nil {
		i = int(l.indexes[i])
	}
	return l.values.Value(i)
}

// appendTo adds so many entries to v, a run of values at a time.
func (l *leaf) appendTo(v *vector.Vector, count int) error {
	for end := v.Len + count; v.Len < end; {
		if err := l.need(); err != nil {
			return err
		}
		run := min(end-v.Len, l.total-l.at)
		for i := 0; l.definitions != nil && i < run; i++ {
			if l.definitions[l.at+i] != l.defined {
				run = i
			}
		}
		switch {
		case run == 0:
			v.Append(l.take())
		case l.indexes != nil:
			v.AppendRows(&l.values, l.indexes[l.taken:l.taken+run])
		default:
			v.AppendRange(&l.values, l.taken, l.taken+run)
		}
		l.at, l.taken = l.at+run, l.taken+run
	}
	return nil
}

func (l *leaf) close() {
	parquet.Release(l.page)
	_ = l.pages.Close() // It only returns buffers to their pool.
}

var errShortPage = errors.New("a page has fewer values than its header counts")

// storedType returns the type that holds Parquet's values before they are decoded.
func storedType(kind parquet.Kind) value.Type {
	switch kind {
	case parquet.Float, parquet.Double:
		return value.Type{Kind: value.Float64}
	case parquet.Int96, parquet.ByteArray, parquet.FixedLenByteArray:
		return value.Type{Kind: value.Bytes}
	default:
		return value.Type{Kind: value.Int64}
	}
}

// storedValues returns a view of the library's buffer, if that has the stored type.
func storedValues(data encoding.Values, count int) (vector.Vector, error) {
	v := vector.Vector{Len: count}
	switch data.Kind() {
	case encoding.Boolean:
		bits := data.Boolean()
		for i := range min(count, 8*len(bits)) {
			v.Ints = append(v.Ints, int64(bits[i/8]>>(i%8)&1))
		}
	case encoding.Int32:
		v.Ints = widened[int64](data.Int32())
	case encoding.Int64:
		v.Ints = data.Int64()
	case encoding.Float:
		v.Floats = widened[float64](data.Float())
	case encoding.Double:
		v.Floats = data.Double()
	case encoding.ByteArray:
		v.Data, v.Offsets = data.ByteArray()
	case encoding.Int96:
		v.Data, _ = data.Data()
		v.Offsets = evenOffsets(len(v.Data), 12)
	case encoding.FixedLenByteArray:
		var size int
		v.Data, size = data.FixedLenByteArray()
		v.Offsets = evenOffsets(len(v.Data), size)
	}
	switch {
	case len(v.Ints) >= count:
		v.Type.Kind, v.Ints = value.Int64, v.Ints[:count]
	case len(v.Floats) >= count:
		v.Type.Kind, v.Floats = value.Float64, v.Floats[:count]
	case len(v.Offsets) > count:
		v.Type.Kind, v.Offsets = value.Bytes, v.Offsets[:count+1]
	default:
		return v, errShortPage
	}
	return v, nil
}

func widened[Wide rawbytes.Number, Narrow int32 | float32](narrow []Narrow) []Wide {
	wide := make([]Wide, len(narrow))
	for i, n := range narrow {
		wide[i] = Wide(n)
	}
	return wide
}

func evenOffsets(length, size int) []uint32 {
	offsets := make([]uint32, length/size+1)
	for i := range offsets {
		offsets[i] = uint32(i * size)
	}
	return offsets
}
