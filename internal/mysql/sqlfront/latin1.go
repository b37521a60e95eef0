//go:build gms_pure_go

package sqlfront

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/encodings"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

// Statements run in UTF-8. The texts of a client that speaks latin1 are converted as they come and go.

var errLatin1Bytes = unsupported("latin1 strings beyond ASCII in a statement on a table with a binary column; use utf8mb4, or write bytes as _binary'…'")

func (s *Session) isLatin1(variable string) bool {
	x, _ := s.GetSessionVariable(nil, variable)
	name, _ := x.(string)
	return strings.EqualFold(name, "latin1")
}

// Greet takes the collation that a client has named in its handshake.
func (s *Session) Greet(ctx *sql.Context, collation sql.CollationID) error {
	if s.followsDatabase = true; collation.CharacterSet() != sql.CharacterSet_latin1 {
		return nil
	}
	if err := s.SetSessionVariable(ctx, "character_set_client", "latin1"); err != nil {
		return err
	}
	return s.SetSessionVariable(ctx, "character_set_results", "latin1")
}

// GetCharacterSetResults implements sql.Session. It leaves latin1 to EncodeLatin1, since the engine would convert only some of a result.
func (s *Session) GetCharacterSetResults() sql.CharacterSetID {
	if set := s.BaseSession.GetCharacterSetResults(); set != sql.CharacterSet_latin1 {
		return set
	}
	return sql.CharacterSet_utf8mb4
}

func beyondASCII(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

func fromLatin1(text []byte) []byte {
	// Every byte is a character.
	decoded, _ := encodings.Latin1.Decode(text)
	return decoded
}

// toLatin1 gives ? for a character that latin1 lacks.
func toLatin1(text string) []byte {
	out := make([]byte, 0, len(text))
	for _, r := range text {
		if r < utf8.RuneSelf {
			out = append(out, byte(r))
		} else if encoded, ok := encodings.Latin1.EncodeRune([]byte(string(r))); ok {
			out = append(out, encoded...)
		} else {
			out = append(out, '?')
		}
	}
	return out
}

// decode returns a client's statements in UTF-8. A string that names its own character set, as in _binary'…', keeps its bytes.
func (s *Session) decode(text string) string {
	if s.transcoded = false; !s.isLatin1("character_set_client") || !beyondASCII(text) {
		return text
	}
	r := respeller{lexer: lexer{text: text}}
	for introduced := false; r.at < len(text); {
		start := r.at
		kind := r.scan()
		piece := text[start:r.at]
		if beyondASCII(piece) && (kind != stringToken || !introduced) {
			r.replace(start, r.at, string(fromLatin1([]byte(piece))))
			s.transcoded = s.transcoded || kind == stringToken
		}
		if kind != endToken {
			introduced = kind == wordToken && piece[0] == '_'
		}
	}
	return r.result()
}

// DecodeParameters converts the arguments of a prepared statement that the client has sent as text.
func (s *Session) DecodeParameters(bound map[string]*querypb.BindVariable, isText func(name string) bool) {
	if s.transcoded = false; !s.isLatin1("character_set_client") {
		return
	}
	for name, v := range bound {
		if isText(name) && beyondASCII(string(v.GetValue())) {
			v.Value, s.transcoded = fromLatin1(v.Value), true
		}
	}
}

// checkTranscoded refuses a table for which a converted string may have been meant as bytes.
func (s *Session) checkTranscoded(d *sqltable.Definition) error {
	if s.transcoded && slices.ContainsFunc(d.Columns, func(c *sqltable.Column) bool { return c.Stored.Kind == value.Bytes }) {
		return s.refuse(errLatin1Bytes)
	}
	return nil
}

// WantsLatin1 reports whether the results of the next statement must go through [EncodeLatin1].
func (s *Session) WantsLatin1() bool { return s.isLatin1("character_set_results") }

// EncodeLatin1 returns a copy of a result with its names and its texts in latin1.
func EncodeLatin1(result *sqltypes.Result) *sqltypes.Result {
	out := *result
	out.Fields, out.Rows = make([]*querypb.Field, len(result.Fields)), make([][]sqltypes.Value, len(result.Rows))
	for i, r := range result.Rows {
		out.Rows[i] = slices.Clone(r)
	}
	for i, f := range result.Fields {
		out.Fields[i] = &querypb.Field{
			Name: string(toLatin1(f.Name)), OrgName: string(toLatin1(f.OrgName)), Table: string(toLatin1(f.Table)), OrgTable: string(toLatin1(f.OrgTable)),
			Database: string(toLatin1(f.Database)), Type: f.Type, ColumnLength: f.ColumnLength, Charset: f.Charset, Decimals: f.Decimals, Flags: f.Flags,
		}
		if !sqltypes.IsText(f.Type) && f.Type != sqltypes.Enum && f.Type != sqltypes.Set && f.Type != sqltypes.TypeJSON {
			continue
		}
		out.Fields[i].Charset = uint32(sql.Collation_latin1_swedish_ci)
		for _, r := range out.Rows {
			if !r[i].IsNull() {
				r[i] = sqltypes.MakeTrusted(r[i].Type(), toLatin1(r[i].ToString()))
			}
		}
	}
	return &out
}
