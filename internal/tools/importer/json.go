package importer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

var errManyKeys = fmt.Errorf("the objects have more than %d different keys, which is the limit of a table's columns", schema.MaxColumns)

// A member names a column of JSON: a key, and how often its object has had that key before.
type member struct {
	key    string
	repeat int
}

// keys numbers the members in the order in which they were met.
type keys struct {
	members   []member
	positions map[member]int
	// nested says of each member whether it has held an array or an object.
	nested []bool
}

func (k *keys) find(m member) (int, error) {
	if i, found := k.positions[m]; found {
		return i, nil
	}
	if len(k.members) == schema.MaxColumns {
		return 0, errManyKeys
	}
	if isLongName(m.key) {
		return 0, errLongName
	}
	k.positions[m] = len(k.members)
	k.members, k.nested = append(k.members, m), append(k.nested, false)
	return len(k.members) - 1, nil
}

func (k *keys) clone() keys {
	return keys{slices.Clone(k.members), maps.Clone(k.positions), slices.Clone(k.nested)}
}

// A jsonFile is objects, one after the other or in an array. Each is a row.
type jsonFile struct {
	*textFile
	isArray bool
	// known has the members that every chunk starts with. It does not change during a pass over the file.
	known keys
}

func surveyJSON(ctx context.Context, in *input, options Options) (*Source, error) {
	f := &jsonFile{textFile: newTextFile(in, options), known: keys{positions: map[member]int{}}}
	head, _, err := f.head(ctx, sampleBytes)
	if err != nil {
		return nil, err
	}
	f.syntax, f.isArray = f, bytes.HasPrefix(bytes.TrimSpace(head), []byte("["))
	guesses, err := f.survey(ctx, nil)
	if err != nil {
		return nil, err
	}
	var header []string
	for _, m := range f.known.members {
		header = append(header, m.key)
	}
	if len(header) == 0 {
		return nil, fmt.Errorf("%s has no object with a key, and so no columns; export it again", f.Name)
	}
	f.nameColumns(header)
	f.noticeRenames(header)
	given, err := f.givenTypes(options)
	// Types are given by name, and the names are known only now.
	if err == nil && slices.ContainsFunc(given, func(t Type) bool { return t != Type{} }) {
		guesses, err = f.survey(ctx, given)
	}
	if err == nil && len(guesses) != len(header) {
		err = f.changed()
	}
	if err != nil {
		return nil, err
	}
	for i, nested := range f.known.nested {
		if nested {
			f.noticeNested(i)
		}
	}
	f.parsers, err = f.resolveTypes(guesses, ',')
	return f.Source, err
}

// survey reads the whole file, and adds its members to those that are known.
func (f *jsonFile) survey(ctx context.Context, given []Type) ([]guess, error) {
	all := f.known.clone()
	guesses, err := f.guess(ctx, given, ',', func(s *parsedChunk) (positions []int, _ error) {
		for i, m := range s.keys.members {
			column, err := all.find(m)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", f.Name, err)
			}
			positions, all.nested[column] = append(positions, column), all.nested[column] || s.keys.nested[i]
		}
		return positions, nil
	})
	f.known = all
	return guesses, err
}

// lastEnd counts the braces outside strings. A chunk ends just after an object.
func (f *jsonFile) lastEnd(data []byte) (end int) {
	for at, depth := 0, 0; at < len(data); at++ {
		switch data[at] {
		case '"':
			if at, _ = endOfString(data, at+1); at == len(data) {
				return end
			}
		case '{':
			depth++
		case '}':
			if depth--; depth <= 0 {
				end, depth = at+1, 0
			}
		}
	}
	return end
}

func (f *jsonFile) split(c chunk, s *parsedChunk) error {
	if s.keys.positions == nil {
		s.keys = f.known.clone()
		s.columns = make([][]cell, len(s.keys.members))
	}
	o := &jsonScanner{parsedChunk: s, data: c.data, line: c.line, column: -1}
	err := o.readAll(f.isArray && c.first, f.isArray, c.last)
	if c.overlong && (err == nil || errors.Is(err, errCutShort)) {
		o.line, err = c.line, errLongRecord
	}
	switch {
	case err == nil:
		return nil
	case o.column >= 0:
		return f.namedCellError(o.line, s.keys.members[o.column].key, err)
	default:
		return f.rowError(o.line, err)
	}
}
