// Package script parses the language of the fuzzer's runs: a configuration, and then one step a line. A script says only what to do, and
// the model says what must result, so a script stays valid when lines are removed. Start at Parse. docs/fuzzing.md describes the language.
package script

import (
	"fmt"
	"strings"
)

// Script is one run.
type Script struct {
	Config Config
	Steps  []Step
}

// Verb is the first word of a step.
type Verb string

// The verbs that start a transaction, that work in one, and that work on the database.
const (
	Begin  Verb = "begin"
	Update Verb = "update"
	View   Verb = "view"
	AsOf   Verb = "asof"

	Get         Verb = "get"
	Lock        Verb = "lock"
	Insert      Verb = "insert"
	Put         Verb = "put"
	Delete      Verb = "delete"
	Set         Verb = "set"
	Add         Verb = "add"
	DeleteRange Verb = "erase"
	Exec        Verb = "exec"
	Scan        Verb = "scan"
	Query       Verb = "query"
	Resume      Verb = "resume"
	Commit      Verb = "commit"
	Rollback    Verb = "rollback"

	Create  Verb = "create"
	Drop    Verb = "drop"
	Alter   Verb = "alter"
	Load    Verb = "load"
	Mark    Verb = "mark"
	Flush   Verb = "flush"
	Compact Verb = "compact"
	Split   Verb = "split"
	Merge   Verb = "merge"
	Move    Verb = "move"
	Wait    Verb = "wait"
	Reopen  Verb = "reopen"
	Crash   Verb = "crash"
	Stop    Verb = "stop"
	Start   Verb = "start"
	Drain   Verb = "drain"
	Check   Verb = "check"
	Backup  Verb = "backup"
)

// Writes reports whether a verb starts a transaction that may write.
func (v Verb) Writes() bool { return v == Begin || v == Update }

// Statement says what an exec does with its rows.
type Statement string

// The statements. All but the first need a table with a key.
const (
	ExecInsert Statement = "insert"
	ExecIgnore Statement = "ignore"
	ExecUpsert Statement = "upsert"
	ExecDelete Statement = "delete"
)

// Step is one line. It has the fields that its verb needs.
type Step struct {
	Text string
	// Line counts from 1.
	Line int

	Verb      Verb
	Txn, Mark string
	// Table is the schema before the step. Other is that of the table which a query joins or has in a subquery, or nil.
	Table, Other *Table
	Key          Row
	// Rows has the row of an insert or a put, or those that are loaded, in batches of Batch unless that is zero.
	Rows  []Row
	Batch int
	// How is what an exec does with Rows.
	How Statement
	// Values is what a set gives to Columns, or what an add adds to the only one.
	Columns []ID
	Values  Row
	Change  Change
	// Index names the index that is read or reshaped instead of the table, or is empty.
	Index  string
	Range  Range
	Select *Select
	// Pause, unless it is zero, leaves a scan or a query open after so many rows.
	Pause int
	// Partition is a position among the table's partitions, which wraps around.
	Partition int
	// Background lets the next steps go on meanwhile.
	Background bool
	// Strict makes a transaction's commit wait until every node sees it.
	Strict bool
	// Node, from 0, is drained or stopped, by a power cut if PowerCut is set.
	Node     int
	PowerCut bool

	// mentions is in the order of the words. rowsAt is the first word of Rows, which end the line.
	mentions []mention
	rowsAt   int
	// idsAfter is the last ID before those that the step gives out.
	idsAfter ID
}

// Range is a kivi.Range of typed values.
type Range struct {
	From, To, Prefix, After Row
	Reverse, SkipLocked     bool
	Limit                   int
}

// Parse reads a script. An error names the line.
func Parse(text string) (*Script, error) {
	p := newParser()
	for i, line := range strings.Split(text, "\n") {
		if err := p.line(i+1, line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return &p.script, nil
}

// String returns the text that Parse reads.
func (s *Script) String() string {
	var text strings.Builder
	fmt.Fprintln(&text, s.Config)
	for _, step := range s.Steps {
		fmt.Fprintln(&text, step.Text)
	}
	return text.String()
}
