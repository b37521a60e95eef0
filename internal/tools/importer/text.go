package importer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"golang.org/x/text/encoding/charmap"

	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A syntax is CSV or JSON. Its methods are called from many goroutines.
type syntax interface {
	// lastEnd returns where the last whole record of data ends, or 0. The data starts with a record.
	lastEnd(data []byte) int
	// split fills a parsedChunk, and may rewrite the chunk's data.
	split(c chunk, s *parsedChunk) error
}

// A textFile is read once to guess its types, and again for each scan.
type textFile struct {
	*Source
	syntax  syntax
	in      *input
	options Options
	parsers []parser
}

func newTextFile(in *input, options Options) *textFile {
	f := &textFile{Source: &Source{Name: in.name, Unit: "line"}, in: in, options: options}
	f.Scan = f.scan
	return f
}

// openText surveys a file, and again as Windows-1252 if it turns out to be that.
func openText(ctx context.Context, in *input, options Options, survey func(context.Context, *input, Options) (*Source, error)) (_ *Source, err error) {
	defer func() { err = adviseEncoding(err, options.Encoding) }()
	source, notUTF8 := survey(ctx, in, options)
	if !errors.Is(notUTF8, errNotUTF8) || options.Encoding.charset != nil {
		return source, notUTF8
	}
	western := false
	err = in.read(ctx, nil, func(r io.Reader) (err error) {
		western, err = looksWestern(r)
		return err
	})
	if !western {
		return nil, errors.Join(err, notUTF8)
	}
	options.Encoding.charset = charmap.Windows1252
	if source, err = survey(ctx, in, options); err == nil {
		source.notice("the file is not UTF-8, and was read as Windows-1252; if letters look wrong, pass --encoding")
	}
	return source, err
}

// head returns the first bytes of the text, and its byte-order mark.
func (f *textFile) head(ctx context.Context, size int) (head []byte, mark string, err error) {
	err = f.in.read(ctx, nil, func(r io.Reader) (err error) {
		text := decode(r, f.options.Encoding)
		mark = text.mark
		head, err = io.ReadAll(io.LimitReader(text, int64(size)))
		return err
	})
	return head, mark, err
}

// eachParsedChunk is eachChunk for chunks that have been split.
func (f *textFile) eachParsedChunk(ctx context.Context, progress Progress, work func(*parsedChunk) (then func() error, _ error)) error {
	return f.in.read(ctx, progress, func(r io.Reader) error {
		chunks := &chunker{text: decode(r, f.options.Encoding), lastEnd: f.syntax.lastEnd}
		return eachChunk(ctx, chunks, func(c chunk, s *parsedChunk) (func() error, error) {
			if c.last {
				// DOS ends a file with Ctrl-Z.
				c.data = bytes.TrimRight(c.data, "\x1a")
			}
			if err := f.syntax.split(c, s); err != nil {
				return nil, err
			}
			return work(s)
		})
	})
}

// guess reads the whole file, guesses its types and counts its rows. place is called with each chunk in order, and returns the position in
// the file of each of the chunk's columns. given may be shorter than the columns that are found.
func (f *textFile) guess(ctx context.Context, given []Type, separator byte, place func(*parsedChunk) ([]int, error)) (guesses []guess, _ error) {
	start := func(column int) guess {
		if column < len(given) {
			return newGuess(given[column], separator)
		}
		return newGuess(Type{}, separator)
	}
	f.Rows = 0
	err := f.eachParsedChunk(ctx, f.options.Progress, func(s *parsedChunk) (func() error, error) {
		found := make([]guess, len(s.columns))
		for i, cells := range s.columns {
			found[i] = start(i)
			found[i].typedByFile = s.keys.positions != nil
			found[i].observe(s, cells)
		}
		return func() error {
			positions, err := place(s)
			for i, column := range positions {
				for column >= len(guesses) {
					guesses = append(guesses, start(len(guesses)))
				}
				guesses[column].merge(&found[i])
			}
			f.adoptNotices(s)
			f.Rows += int64(len(s.lines))
			return err
		}, nil
	})
	return guesses, err
}

// batchCells bounds a batch. A chunk may expand to far more cells, if its rows each have few of many columns.
const batchCells = 1 << 20

func (f *textFile) scan(ctx context.Context, visit func(Batch) error) error {
	step := max(batchCells/len(f.parsers), 1)
	return f.eachParsedChunk(ctx, nil, func(s *parsedChunk) (func() error, error) {
		// The first batch is made while other workers have their turn. It is usually the only one.
		parsers, rest := slices.Clone(f.parsers), slices.Clone(s.columns)
		b, err := f.batch(s.rows(rest, 0, step), parsers)
		return func() (err error) {
			f.adoptNotices(s)
			for from := 0; from < len(s.lines) && err == nil; from += step {
				if from > 0 {
					b, err = f.batch(s.rows(rest, from, step), parsers)
				}
				if err == nil {
					err = visit(b)
				}
			}
			for i := range parsers {
				f.noticeChanges(i, &parsers[i])
			}
			return err
		}, err
	})
}

func (f *textFile) batch(s *parsedChunk, parsers []parser) (Batch, error) {
	b := &vector.Batch{Len: len(s.lines), Columns: make([]vector.Vector, len(parsers))}
	for i := range parsers {
		var refused *cell
		if b.Columns[i], refused = s.vector(s.columns[i], &parsers[i]); refused != nil {
			return Batch{}, f.cellError(s.line(*refused), i, typeMismatch(f.Columns[i].Name, parsers[i].Type, trim(s.text(*refused))))
		}
	}
	return Batch{b, s.lines}, nil
}

func (f *textFile) adoptNotices(s *parsedChunk) {
	for _, text := range s.notices {
		f.notice("%s", text)
	}
}
