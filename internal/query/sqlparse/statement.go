package sqlparse

// Statement is a whole parsed statement. It is immutable. Exactly one of Query, Write and Definition is set.
type Statement struct {
	// Text identifies the statement in caches. It is empty for one that was built and not parsed.
	Text             string
	Explain, Analyze bool
	// Parameters is the number of arguments that the statement takes.
	Parameters int
	Query      *Query
	Write      *Write
	Definition *Definition
	// Plan is set instead of those for a query that another dialect has bound already. See [PlanText].
	Plan []byte
	// Locking has the queries that have a Lock, each before any that may read it.
	Locking []*Query
}

// Writes reports whether running the statement may change or claim rows.
func (s *Statement) Writes() bool {
	return (s.Write != nil || s.Locking != nil) && (!s.Explain || s.Analyze)
}

// StartsWith reports whether the first token of a statement is one of some words. It does not parse the rest.
func StartsWith(sql string, words ...string) bool {
	first, _ := (&lexer{sql: sql}).next()
	return first.isAny(words...)
}

// IsDefinition reports whether a statement, if it is well formed, has a Definition.
func IsDefinition(sql string) bool { return StartsWith(sql, "CREATE", "ALTER", "DROP") }

// Verb says what a Write does.
type Verb string

// The verbs.
const (
	Insert Verb = "INSERT"
	Update Verb = "UPDATE"
	Delete Verb = "DELETE"
)

// Write is INSERT, UPDATE or DELETE.
type Write struct {
	Verb      Verb
	With      []*CommonTable
	Recursive bool
	// Target has only a Name and an Alias.
	Target *Table

	// Rows is what an INSERT inserts, into Columns if those are given. ByName takes the columns from the names that Rows gives them.
	// Rows is nil for DEFAULT VALUES.
	Rows     *Query
	Columns  []Identifier
	ByName   bool
	Conflict *Conflict

	// From has the tables of UPDATE's FROM or of DELETE's USING.
	From  []*Table
	Set   []Assignment
	Where *Node

	Returning []Item
}

// Identifier is a name with its place in the text.
type Identifier struct {
	Name string
	At   Position
}

// Assignment is one entry of SET.
type Assignment struct {
	Column Identifier
	Value  *Node
}

// Conflict is ON CONFLICT. Without Replace and Set it is DO NOTHING, or OR IGNORE.
type Conflict struct {
	// Columns are those of the key or of a unique index, or nil for any of them.
	Columns []Identifier
	// Replace is OR REPLACE, which sets the inserted columns.
	Replace bool
	Set     []Assignment
	Where   *Node
	At      Position
}

// Action says what a Definition does.
type Action uint8

// The actions.
const (
	CreateTable Action = iota
	DropTable
	RenameTable
	AddColumn
	DropColumn
	RenameColumn
	CreateIndex
	DropIndex
	AddForeignKey
	DropForeignKey
)

// Definition is CREATE, ALTER or DROP.
type Definition struct {
	Action Action
	// Table is empty in a DROP INDEX without ON.
	Table string
	// Name is the column, index or foreign key that the action is about.
	Name, NewName string
	// IfTable is IF [NOT] EXISTS before the table's name, and IfName is the same before Name.
	IfTable, IfName bool

	// Columns has those of a new table, or the one to add. With Query they have only names, and may be fewer than the query gives.
	Columns []Column
	Key     []string
	// Indexes has the UNIQUE constraints of a new table, or the one index to create.
	Indexes []Index
	// ForeignKeys has those of a new table, or the one to add.
	ForeignKeys []ForeignKey
	Query       *Query
}

// Column declares a column.
type Column struct {
	Name string
	// Type is a Cast of NULL to the column's type.
	Type    *Node
	NotNull bool
	// Default is the text of an expression, or empty.
	Default string
}

// Index declares an index. A constraint may have no Name.
type Index struct {
	Name    string
	Columns []string
	Unique  bool
}
