package importer

import (
	"context"
	"fmt"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A Batch has a plain vector for each column of its source, and every row of it is live.
type Batch struct {
	*vector.Batch
	// Lines has the line of each row, if the source has lines. It is valid only during a visit.
	Lines []int64
}

// A Source is a known number of typed rows.
type Source struct {
	// Name and Unit make up a place in a message: "orders.csv line 7".
	Name, Unit string
	// Table is the name that its table has by default.
	Table   string
	Columns []kivi.Column
	Rows    int64
	// Scan visits the batches in order, and stops at the first error. Visits never overlap.
	Scan func(ctx context.Context, visit func(Batch) error) error
	// Notices is complete once Scan has finished.
	Notices []string

	noticed map[string]bool
	input   *input
}

// Close releases the file, or the copy that was made of a pipe.
func (s *Source) Close() {
	if s.input != nil {
		_ = s.input.close() // Nothing that is still needed was written to it.
	}
}

// BatchColumns describes the vectors of a batch.
func (s *Source) BatchColumns() []schema.Column {
	columns := make([]schema.Column, len(s.Columns))
	for i, c := range s.Columns {
		columns[i] = schema.Column{Name: c.Name, Type: ValueType(c)}
	}
	return columns
}

func (s *Source) notice(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !s.noticed[text] {
		if s.noticed == nil {
			s.noticed = map[string]bool{}
		}
		s.Notices, s.noticed[text] = append(s.Notices, text), true
	}
}

func (s *Source) noticeCutNanos(column int) {
	s.notice("column %q: nanoseconds were dropped, since a timestamp holds microseconds", s.Columns[column].Name)
}

func (s *Source) noticeZoneless(column int) {
	s.notice("column %q: timestamps without a time zone were taken as UTC", s.Columns[column].Name)
}

// noticeChanges tells what a parser has dropped from the values of a column, or added to them.
func (s *Source) noticeChanges(column int, p *parser) {
	if p.cutNanos {
		s.noticeCutNanos(column)
	}
	if p.zoneless {
		s.noticeZoneless(column)
	}
	if p.shortYears {
		s.notice("column %q: years of two digits were read as %d to %d", s.Columns[column].Name, firstShortYear, firstShortYear+99)
	}
}

func (s *Source) noticeNested(column int) {
	s.notice("column %q is nested, and was imported as JSON text", s.Columns[column].Name)
}

func (s *Source) rowError(place int64, cause error) error {
	return fmt.Errorf("%s %s %d: %w", s.Name, s.Unit, place, cause)
}

func (s *Source) cellError(place int64, column int, cause error) error {
	return s.namedCellError(place, s.Columns[column].Name, cause)
}

func (s *Source) namedCellError(place int64, column string, cause error) error {
	return fmt.Errorf("%s %s %d, column %q: %w", s.Name, s.Unit, place, column, cause)
}

func (s *Source) changed() error {
	return fmt.Errorf("%s has changed since it was first read; import it when nothing is writing to it", s.Name)
}
