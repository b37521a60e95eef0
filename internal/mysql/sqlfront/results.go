//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"math"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
)

var explanationColumns = []sqlplan.Column{{Name: "plan", Type: sqlvalue.Type{Kind: sqlvalue.Text, Collation: sql.Collation_Default}, NotNull: true}}

// wireTypes has the protocol's type for a computed value of each kind, and the most characters of its text.
var wireTypes = map[sqlvalue.Kind]struct {
	code   querypb.Type
	length uint32
}{
	sqlvalue.Null: {sqltypes.Null, 0}, sqlvalue.Integer: {sqltypes.Int64, 21}, sqlvalue.Year: {sqltypes.Year, 4}, sqlvalue.Bit: {sqltypes.Bit, 64},
	sqlvalue.Decimal: {sqltypes.Decimal, 67}, sqlvalue.Float: {sqltypes.Float32, 12}, sqlvalue.Double: {sqltypes.Float64, 23},
	sqlvalue.Text: {sqltypes.VarChar, math.MaxUint16}, sqlvalue.Enum: {sqltypes.VarChar, math.MaxUint16}, sqlvalue.Set: {sqltypes.VarChar, math.MaxUint16},
	sqlvalue.JSON: {sqltypes.TypeJSON, math.MaxUint32}, sqlvalue.Date: {sqltypes.Date, 10}, sqlvalue.Datetime: {sqltypes.Datetime, 26}, sqlvalue.Time: {sqltypes.Time, 17},
}

func fieldsOf(ctx *sql.Context, columns []sqlplan.Column) []*querypb.Field {
	// anyPlaces is the protocol's scale of a floating-point number.
	const anyPlaces = 31
	fields := make([]*querypb.Field, len(columns))
	for i, c := range columns {
		t := c.Type
		f := &querypb.Field{Name: c.Name, Type: wireTypes[t.Kind].code, ColumnLength: wireTypes[t.Kind].length, Decimals: uint32(t.Scale), Charset: uint32(sql.Collation_binary)}
		switch {
		case t.Binary():
			f.Type = sqltypes.VarBinary
		case t.Kind.Textual() || t.Kind == sqlvalue.JSON:
			f.Charset = uint32(cmp.Or(ctx.GetCharacterSetResults(), sql.CharacterSet_utf8mb4))
		case t.Kind == sqlvalue.Integer && t.Unsigned:
			f.Type = sqltypes.Uint64
		case t.Kind == sqlvalue.Float || t.Kind == sqlvalue.Double:
			f.Decimals = anyPlaces
		}
		if t.Kind == sqlvalue.Integer && t.Declared != nil {
			f.Type = t.Declared.Type()
		}
		flags := map[querypb.MySqlFlag]bool{querypb.MySqlFlag_NOT_NULL_FLAG: c.NotNull}
		if own := c.Origin; own != nil {
			f.Type, f.ColumnLength = own.Type.Type(), own.Type.MaxTextResponseByteLength(ctx)
			f.OrgName, f.Table, f.OrgTable, f.Database = own.Name, c.Alias, c.Table, ctx.GetCurrentDatabase()
			flags[querypb.MySqlFlag_PRI_KEY_FLAG], flags[querypb.MySqlFlag_AUTO_INCREMENT_FLAG] = own.PrimaryKey, own.AutoIncrement
		}
		_, implied := sqltypes.TypeToMySQL(f.Type)
		f.Flags = uint32(implied)
		for flag, on := range flags {
			if on {
				f.Flags |= uint32(flag)
			}
		}
		fields[i] = f
	}
	return fields
}

// sendRows sends a query's result in parts, and returns the last instead of sending it. The protocol library can't report an error after
// the first part, so that is large.
func (s *Session) sendRows(rows *directRows, send func(*sqltypes.Result) error) (*sqltypes.Result, error) {
	const partBytes, cellBytes = 1 << 20, 32
	part := &sqltypes.Result{Fields: rows.fields}
	// A cursor keeps a part after it is sent, so these are never reused. They grow by moving on to new memory.
	var texts []byte
	var values []sqltypes.Value
	var found int64
	var size int
	err := rows.each(func(at cells) error {
		if rows.picks != nil {
			if picked, err := rows.picks(at); !picked {
				return err
			}
		}
		if size >= partBytes {
			if err := send(part); err != nil {
				return err
			}
			part, size = &sqltypes.Result{Fields: rows.fields}, 0
		}
		if width := len(rows.Columns); len(values) < width {
			values = make([]sqltypes.Value, width*min(len(part.Rows)+1, 128))
		}
		for i, c := range rows.Columns {
			v := at(i)
			if size += cellBytes; v.IsNull() {
				continue
			}
			if v.Kind == value.Float64 && math.IsInf(v.Float(), 0) {
				return sqlvalue.OutOfRange("DOUBLE")
			}
			if c.Origin != nil && c.Type.Kind == sqlvalue.Integer && !c.Type.Holds(v.Int) {
				return c.Origin.Beyond(v)
			}
			if need := len(v.Data) + cellBytes; cap(texts) < need {
				texts = make([]byte, 0, need+min(size, 64<<10))
			}
			text := c.Type.AppendText(texts, v)
			values[i], texts, size = sqltypes.MakeTrusted(rows.fields[i].Type, text), text[len(text):], size+len(text)
		}
		part.Rows, values = append(part.Rows, values[:len(rows.Columns)]), values[len(rows.Columns):]
		found++
		return nil
	})
	if errors.Is(err, errEnough) {
		err = nil
	}
	if err == nil {
		s.GetLastQueryInfo().FoundRows.Store(found)
		s.GetLastQueryInfo().RowCount.Store(-1)
	}
	return part, err
}
