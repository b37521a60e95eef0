//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"errors"
	"hash/maphash"
	"io"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// hiddenKeys finds the hidden keys of rows, which the engine identifies only by their values. Equal rows are interchangeable.
type hiddenKeys struct {
	// last is the key of the row that was read last. It is the wanted row, unless the statement sorts or joins.
	last int64
	// byHash has the keys of all rows by a hash of their values. It is built when last first turns out wrong.
	byHash map[uint64][]int64
}

var rowSeed = maphash.MakeSeed()

func (s *Session) hiddenKeysOf(d *sqltable.Definition) *hiddenKeys {
	if s.statement.hidden == nil {
		s.statement.hidden = map[schema.TableID]*hiddenKeys{}
	}
	if s.statement.hidden[d.Format.ID] == nil {
		s.statement.hidden[d.Format.ID] = new(hiddenKeys)
	}
	return s.statement.hidden[d.Format.ID]
}

// values returns a stored row without its key, in the form that it has when it is written through SQL.
func (e *editor) values(ctx *sql.Context, at cells) ([]byte, error) {
	plain := e.shape(sessionOf(ctx))
	plain.hidden, plain.claims = nil, false
	r, err := plain.row(ctx, at)
	if err != nil {
		return nil, err
	}
	_, data, err := e.Encode(ctx, r, 0)
	return data, err
}

func (e *editor) has(ctx *sql.Context, id int64, wanted []byte) (bool, error) {
	at, err := e.fetch(ctx, key.Append(nil, value.OfInt(id)), false)
	if at == nil {
		return false, err
	}
	data, err := e.values(ctx, at)
	return bytes.Equal(data, wanted), err
}

func (e *editor) hiddenKeyOf(ctx *sql.Context, r sql.Row) (int64, error) {
	_, wanted, err := e.Encode(ctx, r, 0)
	if err != nil {
		return 0, coded(err)
	}
	known := sessionOf(ctx).hiddenKeysOf(e.Definition)
	if found, err := e.has(ctx, known.last, wanted); found || err != nil {
		return known.last, err
	}
	if known.byHash == nil {
		if err := e.hashAll(ctx, known); err != nil {
			return 0, err
		}
	}
	for hash := maphash.Bytes(rowSeed, wanted); len(known.byHash[hash]) > 0; {
		id := known.byHash[hash][0]
		known.byHash[hash] = known.byHash[hash][1:]
		if found, err := e.has(ctx, id, wanted); found || err != nil {
			return id, err
		}
	}
	return 0, sql.ErrDeleteRowNotFound.New()
}

func (e *editor) hashAll(ctx *sql.Context, known *hiddenKeys) error {
	known.byHash = map[uint64][]int64{}
	all, err := e.scan(ctx, backend.Scan{}, func(at cells) (bool, error) {
		data, err := e.values(ctx, at)
		hash := maphash.Bytes(rowSeed, data)
		known.byHash[hash] = append(known.byHash[hash], at(e.Format.Key[0]).Int)
		return false, err
	})
	if err != nil {
		return err
	}
	defer all.close()
	if err := all.advance(ctx); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
