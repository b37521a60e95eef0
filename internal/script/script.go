// Package script reads the language that the fuzzer's runs are written in: a
// configuration, and then one step a line. A script says only what to do. What
// must come of it is the model's business, so a script stays valid when lines
// are taken out. docs/fuzzing.md describes the language.
package script

import (
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/value"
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

	Get      Verb = "get"
	Lock     Verb = "lock"
	Insert   Verb = "insert"
	Put      Verb = "put"
	Delete   Verb = "delete"
	Scan     Verb = "scan"
	Query    Verb = "query"
	Resume   Verb = "resume"
	Commit   Verb = "commit"
	Rollback Verb = "rollback"

	Create  Verb = "create"
	Drop    Verb = "drop"
	Mark    Verb = "mark"
	Flush   Verb = "flush"
	Compact Verb = "compact"
	Split   Verb = "split"
	Merge   Verb = "merge"
	Move    Verb = "move"
	Wait    Verb = "wait"
	Reopen  Verb = "reopen"
	Crash   Verb = "crash"
	Check   Verb = "check"
	Backup  Verb = "backup"
)

// Step is one line. It has the fields that its verb needs.
type Step struct {
	Text string
	// Line counts from 1.
	Line int

	Verb      Verb
	Txn, Mark string
	Table     *Table
	// Values is a key or a row.
	Values Row
	Range  Range
	Select *Select
	// Pause, unless it is zero, leaves a scan or a query open after so many rows.
	Pause int
	// Partition is a position among the table's partitions, which wraps around.
	Partition int
	// Background lets the next steps go on meanwhile.
	Background bool
}

// Range is a kivi.Range of typed values.
type Range struct {
	From, To Row
	Reverse  bool
	Limit    int
}

// Table is what a create step declares.
type Table struct {
	kivi.Schema
	Types []value.Type
	// KeyColumns has the positions of the key's columns. It is empty if the key is hidden.
	KeyColumns []int
}

// TypeOf returns the type of a column's values.
func TypeOf(c kivi.Column) value.Type {
	return value.Type{Kind: value.Kind(c.Type), Scale: uint8(c.Scale)}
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

// Of returns a script of those steps that still have the table, transaction and mark that they name.
func Of(config Config, steps []Step) *Script {
	p := newParser()
	p.script.Config = config
	for _, step := range steps {
		_ = p.line(len(p.script.Steps)+2, step.Text)
	}
	return &p.script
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
