//go:build gms_pure_go

package sqltable

import (
	"encoding/json"
	"fmt"
	"slices"

	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

// Primary names the key as an index.
const Primary = "PRIMARY"

// Definition is one generation of a KiVi table, with its declaration. It is immutable.
type Definition struct {
	Declaration
	Format *row.Format
	// Paths has the key, unless that is hidden, and then the indexes.
	Paths   []*Path
	shadows []*shadow
}

// Define reads the declaration of a table, and derives one for whatever was not declared through SQL.
func Define(ctx *sql.Context, format *row.Format) (*Definition, error) {
	n := note{Collation: sql.Collation_Default.Name()}
	d := &Definition{Format: format}
	var err error
	if format.Note != nil {
		err = json.Unmarshal(format.Note, &n)
	}
	if err == nil {
		d.Collation, err = sql.ParseCollation("", n.Collation, false)
	}
	if err == nil {
		err = d.defineColumns(ctx, &n)
	}
	if err != nil {
		return nil, fmt.Errorf("table %q: its SQL declaration can't be read: %w", format.Name, err)
	}
	d.Name, d.Comment, d.Counter = format.Name, n.Comment, n.Counter
	if position := format.Position(format.Expiry.Column); position >= 0 {
		d.ExpiryColumn, d.ExpiryAfter = format.Columns[position].Name, format.Expiry.After
	}
	for _, c := range n.Checks {
		d.Checks = append(d.Checks, sql.CheckDefinition{Name: c.Name, CheckExpression: c.Expression, Enforced: c.Enforced})
	}
	d.definePaths(&n)
	d.defineForeignKeys()
	return d, nil
}

func (d *Definition) defineColumns(ctx *sql.Context, n *note) error {
	f := d.Format
	for place, stored := range f.Visible() {
		if slices.ContainsFunc(n.Shadows, func(s shadowNote) bool { return s.is(stored) && slices.ContainsFunc(f.Columns, s.Of.is) }) {
			continue
		}
		indexed := slices.Contains(f.Key, place) || slices.ContainsFunc(f.Indexes, func(x schema.Index) bool { return slices.Contains(x.Columns, stored.ID) })
		c := &Column{
			Column: sql.Column{Name: stored.Name, Type: declaredAs(stored.Type, indexed), Nullable: f.Nullable(place)},
			Stored: stored.Type, Place: place, id: stored.ID, storedDefault: stored.Default,
		}
		if err := n.declare(ctx, c, stored); err != nil {
			return err
		}
		if c.Default == nil {
			c.Default = defaultOf(stored.DefaultValue(), c.Type)
		}
		c.Value = sqlvalue.TypeOf(c.Type)
		d.Columns = append(d.Columns, c)
	}
	for _, s := range n.Shadows {
		place, of := slices.IndexFunc(f.Columns, s.is), d.columnAt(slices.IndexFunc(f.Columns, s.Of.is))
		if place >= 0 && of != nil {
			d.shadows = append(d.shadows, &shadow{of, s.Prefix, place})
		}
	}
	return nil
}

func (d *Definition) columnAt(place int) *Column {
	if i := slices.IndexFunc(d.Columns, func(c *Column) bool { return c.Place == place }); i >= 0 {
		return d.Columns[i]
	}
	return nil
}

// WeightsOf returns the place of the column that has sqlvalue.AppendWeights of all of another, if there is one.
func (d *Definition) WeightsOf(c *Column) (place int, ok bool) {
	for _, s := range d.shadows {
		if s.of == c && s.prefix == 0 {
			return s.place, true
		}
	}
	return 0, false
}

func (d *Definition) definePaths(n *note) {
	if !d.Format.HiddenKey {
		parts := make([]index.Part, len(d.Format.Key))
		for i, place := range d.Format.Key {
			parts[i].Position = place
		}
		primary := d.addPath(sql.IndexDef{Name: Primary, Constraint: sql.IndexConstraint_Primary}, parts, nil)
		d.Key = primary.Columns
		for _, part := range primary.Parts {
			part.Column.PrimaryKey = true
		}
	}
	for _, x := range d.Format.Indexes {
		var described indexNote
		if i := slices.IndexFunc(n.Indexes, func(other indexNote) bool { return other.Name == x.Name }); i >= 0 {
			described = n.Indexes[i]
		}
		declared := sql.IndexDef{Name: x.Name, Comment: described.Comment}
		if described.Implicit {
			d.Implicit = append(d.Implicit, x.Name)
		}
		if x.Unique {
			declared.Constraint = sql.IndexConstraint_Unique
		}
		path := d.addPath(declared, index.PartsOf(d.Format.Table, x), described.Prefixes)
		path.Entries, d.Indexes = x.Table, append(d.Indexes, path.IndexDef)
	}
}

func (d *Definition) addPath(declared sql.IndexDef, parts []index.Part, prefixes []int64) *Path {
	path := &Path{IndexDef: declared}
	for i, stored := range parts {
		part, prefix := Part{Column: d.columnAt(stored.Position), stored: stored}, int64(0)
		if len(prefixes) == len(parts) {
			prefix = prefixes[i]
		}
		if at := slices.IndexFunc(d.shadows, func(s *shadow) bool { return s.place == stored.Position }); at >= 0 {
			part.shadow = d.shadows[at]
			part.Column, prefix = part.shadow.of, int64(part.shadow.prefix)
		}
		path.Parts, path.Columns = append(path.Parts, part), append(path.Columns, sql.IndexColumn{Name: part.Column.Name, Length: prefix})
	}
	d.Paths = append(d.Paths, path)
	return path
}

// Encode returns a row with its key. The id is used only if that is hidden.
func (d *Definition) Encode(ctx *sql.Context, r sql.Row, id int64) (k, data []byte, err error) {
	if len(r) != len(d.Columns) {
		return nil, nil, sql.ErrUnexpectedRowLength.New(len(d.Columns), len(r))
	}
	values := make([]value.Value, len(d.Format.Columns))
	for i, c := range d.Columns {
		if r[i] == nil && !c.Nullable {
			return nil, nil, sql.ErrInsertIntoNonNullableProvidedNull.New(c.Name)
		}
		if values[c.Place], err = c.Encode(ctx, r[i]); err != nil {
			return nil, nil, err
		}
	}
	if d.Format.HiddenKey {
		values[len(values)-1] = value.OfInt(id)
	}
	if data, err = d.Pack(values); err != nil {
		return nil, nil, err
	}
	k = d.Format.AppendKey(nil, data)
	return k, data, d.Format.CheckSize(k, data)
}

// Pack returns the stored row for values by their places. It fills in those that follow from the declared columns, and a missing hidden
// key as zero.
func (d *Definition) Pack(values []value.Value) ([]byte, error) {
	size := 0
	for _, c := range d.Columns {
		size += len(values[c.Place].Data)
	}
	if size > row.MaxBytes {
		return nil, fmt.Errorf("table %q: %w: a row of %d bytes, and the limit is %d", d.Name, errs.ErrTooLarge, size, row.MaxBytes)
	}
	for _, s := range d.shadows {
		values[s.place] = s.valueOf(values[s.of.Place])
	}
	if last := &values[len(values)-1]; d.Format.HiddenKey && last.IsNull() {
		*last = value.OfInt(0)
	}
	return d.Row(values, size), nil
}

// Row returns the row that has a value at each place. size is a hint of the bytes of its strings.
func (d *Definition) Row(values []value.Value, size int) []byte {
	data := d.Format.Start(nil, size)
	for place, v := range values {
		data = d.Format.Set(data, place, v)
	}
	return data
}
