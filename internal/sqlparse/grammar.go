package sqlparse

import "github.com/alecthomas/participle/v2/lexer"

// Repetition is written as lists, so that only parentheses and CASE recurse.

type statement struct {
	Explain  bool          `parser:"@'EXPLAIN'? 'SELECT'"`
	Distinct bool          `parser:"@'DISTINCT'?"`
	Items    []item        `parser:"@@ (',' @@)*"`
	Table    string        `parser:"'FROM' @(Ident | Quoted)"`
	Where    *disjunction  `parser:"('WHERE' @@)?"`
	GroupBy  []disjunction `parser:"('GROUP' 'BY' @@ (',' @@)*)?"`
	Having   *disjunction  `parser:"('HAVING' @@)?"`
	OrderBy  []order       `parser:"('ORDER' 'BY' @@ (',' @@)*)?"`
	Limit    *disjunction  `parser:"('LIMIT' @@)?"`
	Offset   *disjunction  `parser:"('OFFSET' @@)? ';'?"`
}

type item struct {
	Pos   lexer.Position
	Star  bool         `parser:"@'*' |"`
	Value *disjunction `parser:"@@"`
	Alias string       `parser:"('AS' @(Ident | Quoted) | @(Ident | Quoted))?"`
}

type order struct {
	Value      disjunction `parser:"@@"`
	Descending bool        `parser:"('ASC' | @'DESC')?"`
	NullsFirst bool        `parser:"('NULLS' (@'FIRST' | 'LAST'))?"`
}

type disjunction struct {
	Tokens []lexer.Token
	Terms  []conjunction `parser:"@@ ('OR' @@)*"`
}

type conjunction struct {
	Terms []negation `parser:"@@ ('AND' @@)*"`
}

type negation struct {
	Pos   lexer.Position
	Nots  []string   `parser:"@'NOT'*"`
	Value comparison `parser:"@@"`
	Tests []nullTest `parser:"@@*"`
}

type nullTest struct {
	Pos lexer.Position
	Not bool `parser:"'IS' @'NOT'? 'NULL'"`
}

type comparison struct {
	Left  match       `parser:"@@"`
	Op    lexer.Token `parser:"(@('=' | '==' | '<>' | '!=' | '<' | '<=' | '>' | '>=')"`
	Right *match      `parser:"@@)?"`
}

type match struct {
	Value   sum      `parser:"@@"`
	Pattern *pattern `parser:"@@?"`
}

type pattern struct {
	Pos     lexer.Position
	Not     bool          `parser:"@'NOT'?"`
	Between []sum         `parser:"( 'BETWEEN' @@ 'AND' @@"`
	In      []disjunction `parser:"| 'IN' '(' @@ (',' @@)* ')'"`
	Like    []sum         `parser:"| 'LIKE' @@ ('ESCAPE' @@)? )"`
}

type sum struct {
	First product  `parser:"@@"`
	Rest  []addend `parser:"@@*"`
}

type addend struct {
	Op    lexer.Token `parser:"@('+' | '-')"`
	Value product     `parser:"@@"`
}

type product struct {
	First signed   `parser:"@@"`
	Rest  []factor `parser:"@@*"`
}

type factor struct {
	Op    lexer.Token `parser:"@('*' | '/' | '%')"`
	Value signed      `parser:"@@"`
}

type signed struct {
	Pos   lexer.Position
	Signs []string `parser:"@('+' | '-')*"`
	Value operand  `parser:"@@"`
}

type operand struct {
	Pos       lexer.Position
	Number    string       `parser:"  @Number"`
	Named     *named       `parser:"| @@"`
	String    string       `parser:"| @String"`
	Parameter string       `parser:"| @Parameter"`
	Quoted    string       `parser:"| @Quoted"`
	Word      string       `parser:"| @('NULL' | 'TRUE' | 'FALSE')"`
	Inner     *disjunction `parser:"| '(' @@ ')'"`
	Case      *choice      `parser:"| @@"`
	Cast      *cast        `parser:"| @@"`
}

// named is a column, a call, or a literal with its type, such as DATE '2001-01-31'.
type named struct {
	Name     string        `parser:"@Ident"`
	Literal  string        `parser:"( @String"`
	Call     bool          `parser:"| @'('"`
	Distinct bool          `parser:"  @'DISTINCT'?"`
	Star     bool          `parser:"  ( @'*'"`
	Args     []disjunction `parser:"  | @@ (',' @@)* )? ')' )?"`
}

type choice struct {
	Subject  *disjunction `parser:"'CASE' @@?"`
	Branches []branch     `parser:"@@ @@*"`
	Else     *disjunction `parser:"('ELSE' @@)? 'END'"`
}

type branch struct {
	When disjunction `parser:"'WHEN' @@"`
	Then disjunction `parser:"'THEN' @@"`
}

type cast struct {
	Value disjunction `parser:"'CAST' '(' @@"`
	Type  []string    `parser:"'AS' @Ident @'PRECISION'?"`
	Sizes []string    `parser:"('(' @Number (',' @Number)? ')')? ')'"`
}
