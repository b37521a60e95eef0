package importer

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// A style decides what 1,234 or 01/02/2024 means.
type style string

const (
	anyStyle     style = ""
	decimalPoint style = "point"
	decimalComma style = "comma"
	dayFirst     style = "dmy"
	monthFirst   style = "mdy"
)

// point returns the mark before the fraction of a number.
func (s style) point() byte {
	if s == decimalComma {
		return ','
	}
	return '.'
}

// stylesOf returns the two ways to write a kind, or nil if it has only one.
func stylesOf(kind value.Kind) []style {
	switch kind {
	case value.Int64, value.Float64, value.Decimal:
		return []style{decimalPoint, decimalComma}
	case value.Date, value.Timestamp:
		return []style{dayFirst, monthFirst}
	default:
		return nil
	}
}

// Type is a column type, and how a file writes its values.
type Type struct {
	value.Type
	style style
	// stored says that it is the type of a table's column, which no flag can change.
	stored bool
}

func typeOf(kind value.Kind, s style) Type { return Type{Type: value.Type{Kind: kind}, style: s} }

var (
	kindsByName = map[string]value.Kind{
		"bool": value.Bool, "boolean": value.Bool,
		"int64": value.Int64, "int": value.Int64, "integer": value.Int64, "bigint": value.Int64,
		"float64": value.Float64, "float": value.Float64, "double": value.Float64,
		"string": value.String, "text": value.String, "varchar": value.String,
		"bytes": value.Bytes, "blob": value.Bytes,
		"date": value.Date, "timestamp": value.Timestamp,
	}
	decimalName = regexp.MustCompile(`^decimal\((\d+), *(\d+)\)$`)
)

// ParseType reads a type such as int64, decimal(18,2), float64:comma or date:dmy.
func ParseType(text string) (Type, error) {
	name, suffix, _ := strings.Cut(strings.ToLower(strings.TrimSpace(text)), ":")
	t := typeOf(kindsByName[name], style(suffix))
	if match := decimalName.FindStringSubmatch(name); match != nil {
		digits, _ := strconv.Atoi(match[1])
		scale, _ := strconv.Atoi(match[2])
		if digits > value.DecimalDigits || scale > digits {
			return Type{}, fmt.Errorf("%q: a decimal has at most %d digits, and its scale is part of them", text, value.DecimalDigits)
		}
		t.Kind, t.Scale = value.Decimal, uint8(scale)
	}
	if t.Kind == value.Null {
		return Type{}, fmt.Errorf("%q is not a type; use bool, int64, float64, decimal(18,SCALE), string, bytes, date or timestamp", text)
	}
	if t.style != anyStyle && !slices.Contains(stylesOf(t.Kind), t.style) {
		return Type{}, fmt.Errorf("%q: a number may end in :point or :comma, and a date or timestamp in :dmy or :mdy", text)
	}
	return t, nil
}

// String returns the type as ParseType reads it.
func (t Type) String() string {
	if t.style == anyStyle {
		return t.Type.String()
	}
	return t.Type.String() + ":" + string(t.style)
}

// ValueType returns the type of the values in a column.
func ValueType(c kivi.Column) value.Type {
	return value.Type{Kind: value.Kind(c.Type), Scale: uint8(c.Scale)}
}

func (s *Source) setType(column int, t value.Type) {
	s.Columns[column].Type, s.Columns[column].Scale = kivi.Type(t.Kind), int(t.Scale)
}

// givenTypes returns the type that options set for each column, or else the zero Type.
func (s *Source) givenTypes(options Options) ([]Type, error) {
	given := make([]Type, len(s.Columns))
	if options.Text {
		given = slices.Repeat([]Type{typeOf(value.String, anyStyle)}, len(s.Columns))
	}
	if table := options.existing; table != nil {
		for i, c := range s.Columns {
			at := position(table.Columns, c.Name)
			if at < 0 {
				return nil, fmt.Errorf("%s has the column %q, and the table %q does not; name it one of: %s", s.Name, c.Name, table.Name, listNames(table.Columns))
			}
			given[i] = Type{Type: ValueType(table.Columns[at]), stored: true}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(options.Types)) {
		i, err := s.find("--type", name)
		if err != nil {
			return nil, err
		}
		if t := options.Types[name]; given[i].stored && t.Type != given[i].Type {
			return nil, fmt.Errorf("the column %q has the type %s, which an append can't change; leave out %s", name, given[i], typeFlag(name, t))
		}
		given[i] = options.Types[name]
	}
	return given, nil
}

// typeFlag spells the flag that gives a column a type, ready for a shell.
func typeFlag(column string, t Type) string {
	setting := column + "=" + t.String()
	if strings.ContainsAny(setting, " \t()[]{}<>|&;*?$#!`\\\"'") {
		setting = "'" + strings.ReplaceAll(setting, "'", `'\''`) + "'"
	}
	return "--type " + setting
}
