package importer

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// An assembler puts the rows of a nested Parquet column together as JSON, from the levels of its leaves.
// A field is there if its first leaf is defined down to it, and repeats while that leaf repeats at its level.
type assembler struct {
	// leaves and decoders are those of the whole file.
	leaves   []leaf
	decoders []decoder
	json     []byte
	cutNanos bool
}

// A valueError is the fault of a value, and not of the file's structure.
type valueError struct{ error }

func isNested(c *parquet.Column) bool { return !c.Leaf() || c.Repeated() }

// eachLeaf visits the leaves under c, and stops at an error.
func eachLeaf(c *parquet.Column, visit func(*parquet.Column) error) (err error) {
	if c.Leaf() {
		return visit(c)
	}
	if len(c.Columns()) == 0 {
		return errors.New("it is a group with no fields; leave it out of the file")
	}
	for i := 0; i < len(c.Columns()) && err == nil; i++ {
		err = eachLeaf(c.Columns()[i], visit)
	}
	return err
}

// row returns the next row of a column. It is valid until the next call.
func (a *assembler) row(c *parquet.Column) (value.Value, error) {
	a.json = a.json[:0]
	if err := a.field(c); err != nil || string(a.json) == "null" {
		return value.Value{}, err
	}
	return value.Value{Type: value.Type{Kind: value.String}, Data: a.json}, nil
}

func (a *assembler) field(c *parquet.Column) error {
	if c.Repeated() {
		return a.repeat(c, "[]", a.value)
	}
	if there, err := a.enter(c); !there {
		a.json = append(a.json, "null"...)
		return err
	}
	return a.value(c)
}

func (a *assembler) firstLeaf(c *parquet.Column) *leaf {
	for !c.Leaf() {
		c = c.Columns()[0]
	}
	return &a.leaves[c.Index()]
}

// enter reports whether a field is present. If it is not, enter skips the one entry that each of its leaves has for the absence.
func (a *assembler) enter(c *parquet.Column) (bool, error) {
	first := a.firstLeaf(c)
	if err := first.need(); err != nil || int(first.definition()) >= c.MaxDefinitionLevel() {
		return err == nil, err
	}
	return false, eachLeaf(c, func(c *parquet.Column) error {
		err := a.leaves[c.Index()].need()
		if err == nil {
			a.leaves[c.Index()].take()
		}
		return err
	})
}

func (a *assembler) repeat(c *parquet.Column, brackets string, element func(*parquet.Column) error) error {
	a.json = append(a.json, brackets[0])
	first := a.firstLeaf(c)
	more, err := a.enter(c)
	for more {
		if err := element(c); err != nil {
			return err
		}
		if len(a.json) > row.MaxBytes {
			return valueError{fmt.Errorf("the value is longer than %d MiB as JSON; leave the column out of the file", row.MaxBytes>>20)}
		}
		if more, err = first.more(); more && int(first.repetitions[first.at]) == c.MaxRepetitionLevel() {
			a.json = append(a.json, ',')
		} else {
			more = false
		}
	}
	a.json = append(a.json, brackets[1])
	return err
}

// value appends a field that is there.
func (a *assembler) value(c *parquet.Column) error {
	if c.Leaf() {
		return a.scalar(c.Index())
	}
	fields := c.Columns()
	if logical, inner := c.Type().LogicalType(), fields[0]; logical != nil && len(fields) == 1 && inner.Repeated() {
		switch _, isMap := logical.Value.(*format.MapType); {
		case isMap && len(inner.Columns()) == 2:
			return a.repeat(inner, "{}", a.pair)
		case wrapsElement(inner, c.Name()):
			return a.repeat(inner, "[]", func(c *parquet.Column) error { return a.field(c.Columns()[0]) })
		default:
			return a.field(inner)
		}
	}
	opening := byte('{')
	for _, f := range fields {
		a.json, opening = append(value.AppendJSONString(append(a.json, opening), f.Name()), ':'), ','
		if err := a.field(f); err != nil {
			return err
		}
	}
	a.json = append(a.json, '}')
	return nil
}

// wrapsElement tells today's lists of three levels from the old ones, whose repeated field is the element.
func wrapsElement(repeated *parquet.Column, list string) bool {
	fields := repeated.Columns()
	return len(fields) == 1 && !fields[0].Repeated() && repeated.Name() != "array" && repeated.Name() != list+"_tuple"
}

func (a *assembler) pair(c *parquet.Column) error {
	start := len(a.json)
	if err := a.field(c.Columns()[0]); err != nil {
		return err
	}
	a.json = value.EndJSONKey(a.json, start)
	return a.field(c.Columns()[1])
}

func (a *assembler) scalar(index int) error {
	l, d := &a.leaves[index], &a.decoders[index]
	if err := l.need(); err != nil {
		return err
	}
	stored := l.take()
	switch x, lost := d.decode(stored); {
	case d.exact != nil && !x.IsNull():
		a.json = append(a.json, d.exact(stored.Int, stored.Data)...)
	case lost == outOfRange:
		return valueError{d.rangeError()}
	case x.Kind == value.String && !utf8.Valid(x.Data):
		return valueError{errors.New("some text in it is not UTF-8; correct it")}
	default:
		a.json, a.cutNanos = value.AppendJSON(a.json, x), a.cutNanos || lost == nanoseconds
	}
	return nil
}
