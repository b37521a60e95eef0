//go:build gms_pure_go

package sqlfront

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// refused returns the error of a write. For a duplicate, that has the row which is in the way.
func (e *editor) refused(ctx *sql.Context, cause error, r sql.Row, k, data, own []byte) error {
	if !errors.Is(cause, errs.ErrDuplicateKey) {
		return sessionOf(ctx).fail(cause)
	}
	at := func(place int) value.Value { return e.Format.Value(data, place) }
	for _, path := range e.Paths {
		hasNull := slices.ContainsFunc(path.Parts, func(p sqltable.Part) bool { return at(p.Column.Place).IsNull() })
		if hasNull || !path.IsUnique() && (!path.IsPrimary() || bytes.Equal(k, own)) {
			continue
		}
		existing, err := e.rival(ctx, path, path.Prefix(len(path.Parts), at), own)
		if err != nil {
			return err
		}
		if existing != nil {
			if own == nil {
				sessionOf(ctx).noteDuplicate(ctx, e.Definition, r, existing)
			}
			values := make([]string, len(path.Parts))
			for i, part := range path.Parts {
				values[i] = string(at(part.Column.Place).AppendText(nil))
			}
			return sql.NewUniqueKeyErr("["+strings.Join(values, ",")+"]", path.IsPrimary(), existing)
		}
	}
	return coded(cause)
}

// rival returns the row that has an entry, unless that is the one with the own key.
func (e *editor) rival(ctx *sql.Context, path *sqltable.Path, entry, own []byte) (existing sql.Row, _ error) {
	scan := backend.Scan{Range: key.StartingWith(entry), Index: path.Entries}
	found, err := e.scan(ctx, scan, func(at cells) (bool, error) {
		return !bytes.Equal(keyOf(at, e.Format.Key), own), nil
	})
	if err != nil {
		return nil, err
	}
	defer found.close()
	if existing, err = found.Next(ctx); errors.Is(err, io.EOF) {
		err = nil
	}
	return existing, err
}
