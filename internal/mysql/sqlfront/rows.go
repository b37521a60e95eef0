//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"io"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// cells gives the values of a row by their place.
type cells = func(place int) value.Value

// shape converts KiVi's rows to the engine's.
type shape struct {
	table   *table
	columns []*sqltable.Column
	// places has the place of each column, and keyPlaces the places of the key if that is needed.
	places, keyPlaces []int
	// hidden is told the hidden key of each row, if the row could be changed.
	hidden *hiddenKeys
	claims bool
}

// shape is for rows with all the columns of the KiVi table.
func (t *table) shape(s *Session) shape {
	made := shape{table: t, columns: t.needed, places: make([]int, len(t.needed)), claims: s.statement.forUpdate}
	for i, c := range t.needed {
		made.places[i] = c.Place
	}
	if t.Format.HiddenKey && !s.statement.onlyReads && len(t.needed) == len(t.Columns) {
		made.hidden = s.hiddenKeysOf(t.Definition)
	}
	if made.claims || made.hidden != nil {
		made.keyPlaces = t.Format.Key
	}
	return made
}

func (s *shape) row(ctx *sql.Context, at cells) (_ sql.Row, err error) {
	if s.hidden != nil {
		s.hidden.last = at(s.keyPlaces[0]).Int
	}
	if s.claims {
		if _, err := s.table.fetch(ctx, keyOf(at, s.keyPlaces), true); err != nil {
			return nil, err
		}
	}
	r := make(sql.Row, len(s.columns))
	for i, c := range s.columns {
		if r[i], err = c.Decode(ctx, at(s.places[i])); err != nil {
			return nil, err
		}
	}
	return r, nil
}

func keyOf(at cells, places []int) (k []byte) {
	for _, place := range places {
		k = key.Append(k, at(place))
	}
	return k
}

// fetch returns nil for a key that has no row.
func (t *table) fetch(ctx *sql.Context, k []byte, claim bool) (at cells, _ error) {
	s := sessionOf(ctx)
	use := s.use
	if claim {
		use = s.useToWrite
	}
	tx, format, err := use(t.Definition)
	if err != nil || len(k) > key.MaxBytes {
		return nil, err
	}
	if claim && tx.queues {
		if err := s.lockRows(ctx, t.Definition, [][]byte{k}); err != nil {
			return nil, err
		}
	}
	defer tx.watch(ctx, false)()
	switch found, err := tx.Get(format, k, claim && !tx.queues); {
	case err != nil || !found.Exists():
		return at, s.fail(err)
	case found.Batch != nil:
		return func(place int) value.Value { return found.Batch.Columns[place].Value(found.At) }, nil
	default:
		return func(place int) value.Value { return format.Value(found.Data, place) }, nil
	}
}

func (t *table) get(ctx *sql.Context, k []byte) (sql.RowIter, error) {
	s := sessionOf(ctx)
	// Under locks, a row that is read to be changed must not need an upgrade.
	at, err := t.fetch(ctx, k, s.statement.forUpdate || s.statement.changes && s.switchedOn(lockingVariable))
	if at == nil {
		return sql.RowsToRowIter(), err
	}
	made := t.shape(s)
	made.claims = false
	r, err := made.row(ctx, at)
	return sql.RowsToRowIter(r), err
}

// rows is a sql.RowIter over a stream.
type rows struct {
	shape
	session *Session
	tx      *transaction
	// stream is nil once it is closed. long says that one batch of it may take long.
	stream vector.Stream
	long   bool
	// keeps, unless it is nil, picks the rows.
	keeps func(cells) (bool, error)
	batch *vector.Batch
	at    int
	cells cells
}

func (s *Session) newRows(made shape, stream vector.Stream) *rows {
	r := &rows{shape: made, session: s, tx: s.tx, stream: stream}
	r.cells = func(place int) value.Value { return r.batch.Columns[place].Value(r.at) }
	s.tx.streams = append(s.tx.streams, r)
	return r
}

func (t *table) scan(ctx *sql.Context, scan backend.Scan, keeps func(cells) (bool, error)) (*rows, error) {
	s := sessionOf(ctx)
	tx, format, err := s.use(t.Definition)
	if err != nil {
		return nil, err
	}
	defer tx.watch(ctx, false)()
	stream, err := tx.Scan(format, scan)
	if err != nil {
		return nil, s.fail(err)
	}
	r := s.newRows(t.shape(s), stream)
	r.keeps = keeps
	return r, nil
}

// advance moves to the next row, and returns io.EOF if there is none.
func (r *rows) advance(ctx *sql.Context) error {
	for {
		if r.batch != nil {
			r.at = r.batch.NextLive(r.at + 1)
		}
		if r.batch == nil || r.at < 0 {
			if err := r.nextBatch(ctx); err != nil {
				return err
			}
		} else if r.keeps == nil {
			return nil
		} else if kept, err := r.keeps(r.cells); kept || err != nil {
			return err
		}
	}
}

func (r *rows) nextBatch(ctx *sql.Context) (err error) {
	if r.batch, r.at = nil, -1; r.stream == nil {
		return cmp.Or(r.session.statement.abort, io.EOF)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	defer r.tx.watch(ctx, r.long)()
	if r.batch, err = r.stream.Next(); r.batch == nil {
		r.close()
	}
	return r.session.fail(err)
}

func (r *rows) Next(ctx *sql.Context) (sql.Row, error) {
	if err := r.advance(ctx); err != nil {
		return nil, err
	}
	return r.row(ctx, r.cells)
}

func (r *rows) Close(*sql.Context) error {
	r.close()
	return nil
}

func (r *rows) close() {
	if r.stream != nil {
		r.stream.Close()
		r.stream, r.tx.streams = nil, slices.DeleteFunc(r.tx.streams, func(other *rows) bool { return other == r })
	}
}
