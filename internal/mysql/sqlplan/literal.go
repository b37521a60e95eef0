//go:build gms_pure_go

package sqlplan

import (
	"bytes"
	"encoding/hex"
	"math/big"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

func (b *binder) literal(v *ast.SQLVal) term {
	switch v.Type {
	case ast.StrVal:
		return b.textLiteral(v.Val, b.Collation)
	case ast.IntVal, ast.FloatVal:
		if !bytes.ContainsAny(v.Val, "eE") {
			return b.exactLiteral(v.Val)
		}
		x, err := strconv.ParseFloat(string(v.Val), 64)
		if err != nil {
			refuse(mysql.ERIllegalValueForType, "22007", "Illegal double '%.192s' value found during parsing", v.Val)
		}
		return double(plan.Const(value.OfFloat(x)))
	case ast.HexNum, ast.HexVal:
		digits := strings.TrimPrefix(string(v.Val), "0x")
		data, err := hex.DecodeString("0"[:len(digits)%2] + digits)
		if err != nil {
			unsupported("this hexadecimal literal")
		}
		x := b.textLiteral(data, sql.Collation_binary)
		x.hex = true
		return x
	case ast.BitVal:
		bits, _ := new(big.Int).SetString("0"+string(v.Val), 2)
		x := b.textLiteral(bits.FillBytes(make([]byte, (len(v.Val)+7)/8)), sql.Collation_binary)
		x.hex = true
		return x
	case ast.ValArg:
		position, err := strconv.Atoi(strings.TrimPrefix(string(v.Val), ":v"))
		if err != nil || position < 1 || position > len(b.Args) {
			unsupported("a parameter without an argument")
		}
		if arg := b.Args[position-1]; !arg.Value.IsNull() {
			return term{s: b.plan.Parameter(position - 1), t: arg.Type}
		}
		return null()
	default:
		unsupported("this kind of literal")
		return term{}
	}
}

func (b *binder) exactLiteral(text []byte) term {
	v, t, ok := sqlvalue.ParseExact(text)
	if !ok {
		unsupported("the number %.80s, which has too many digits", text)
	}
	return term{s: plan.Const(v), t: t, notNull: true}
}

func (b *binder) textLiteral(text []byte, collation sql.CollationID) term {
	t := sqlvalue.Type{Kind: sqlvalue.Text, Collation: collation, Coercibility: sqlvalue.Literal}
	if !t.Binary() && !utf8.Valid(text) {
		unsupported("a string that is not UTF-8")
	}
	return term{s: plan.Const(value.Value{Type: physicalText(t), Data: text}), t: t, notNull: true}
}

// ofSession returns a value that the session has given, and that may differ the next time.
func (b *binder) ofSession(arg Argument) term {
	if b.fleeting = true; arg.Value.IsNull() {
		return null()
	}
	// A short statement could make any number of copies.
	if len(arg.Value.Data) > sqlvalue.MostTextBytes {
		unsupported("a variable of this size here")
	}
	return term{s: plan.Const(arg.Value), t: arg.Type}
}

// introduced binds a literal after the name of its character set, such as _binary.
func (k *block) introduced(set string, literal ast.Expr) term {
	if collate, ok := literal.(*ast.CollateExpr); ok {
		return k.collate(k.introduced(set, collate.Expr), collate.Collation)
	}
	given, ok := literal.(*ast.SQLVal)
	if !ok || given.Type != ast.StrVal && given.Type != ast.HexVal && given.Type != ast.HexNum {
		unsupported("a character set before anything but a string")
	}
	text := given.Val
	if given.Type != ast.StrVal {
		v, _ := k.literal(given).constant()
		text = v.Data
	}
	return k.textLiteral(text, defaultCollation(set))
}

// defaultCollation returns that of a character set whose texts need no conversion.
func defaultCollation(set string) sql.CollationID {
	collation, ok := map[string]sql.CollationID{
		"binary": sql.Collation_binary, "utf8mb4": sql.Collation_utf8mb4_0900_ai_ci,
		"utf8mb3": sql.Collation_utf8mb3_general_ci, "utf8": sql.Collation_utf8mb3_general_ci,
	}[strings.ToLower(set)]
	if !ok {
		unsupported("converting to the character set %s", set)
	}
	return collation
}

func (b *binder) collate(x term, name string) term {
	collation, err := sql.ParseCollation("", name, false)
	if err != nil {
		refuse(mysql.ERUnknownCollation, mysql.SSUnknownSQLState, "Unknown collation: '%.64s'", name)
	}
	if x = b.toText(x); collation.CharacterSet() != x.t.Collation.CharacterSet() {
		unsupported("the collation %s for a text of another character set", name)
	}
	x.t.Collation, x.t.Coercibility = collation, sqlvalue.Explicit
	return x
}
