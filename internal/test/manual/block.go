// Package manual takes the code out of README.md, CONTRIBUTING.md and docs/, for the tests that run it.
//
// What follows a fence gives the kind of its block. Each kind has a test, and an unknown one fails them all.
package manual

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// Root is the module's directory: the nearest one above the test's package that has a go.mod.
var Root = func() string {
	dir, _ := os.Getwd()
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	return dir
}()

// Kind is what follows an opening fence.
type Kind string

// The kinds. internal/test/structure tests Go, Program, Output and Figure, cmd/kivi-sql MySQLPlan, and cmd/kivi the rest. Shell goes by its Program.
const (
	// Shell is commands, and is also the kind of a bare fence.
	Shell Kind = "sh"
	// Go is statements.
	Go Kind = "go"
	// Program is a part of the tutorial's program, and Output what one run of that prints.
	Program Kind = "go program"
	Output  Kind = "text output"
	// Usage is the synopsis of kivi, with [options], either|or and PLACEHOLDERS.
	Usage Kind = "text usage"
	// Grammar is the synopsis of a query.
	Grammar Kind = "text grammar"
	// Plan is an EXPLAIN, an empty line and its result. MySQLPlan is the same for kivi-sql.
	Plan      Kind = "text plan"
	MySQLPlan Kind = "text mysql-plan"
	// Script is one of the fuzzer.
	Script Kind = "text script"
	// ImportError is what an import of a bad number prints.
	ImportError Kind = "text import-error"
	// Figure is a drawing or a layout, with nothing to run.
	Figure Kind = "text figure"
)

var kinds = []Kind{Shell, Go, Program, Output, Usage, Grammar, Plan, MySQLPlan, Script, ImportError, Figure}

// Block is the text between two fences, or between two backticks.
type Block struct {
	// Page is relative to Root, and Line is the first of Text.
	Page string
	Line int
	Kind Kind
	Text string
}

func (b Block) String() string { return fmt.Sprintf("%s:%d", filepath.Base(b.Page), b.Line) }

// Blocks returns those of a kind. There must be some.
func Blocks(t testing.TB, kind Kind) []Block {
	t.Helper()
	blocks, _ := read(t)
	if blocks = slices.DeleteFunc(blocks, func(b Block) bool { return b.Kind != kind }); len(blocks) == 0 {
		t.Fatalf("the docs have no block of the kind %q", kind)
	}
	return blocks
}

// Spans returns the code that stands within sentences and tables.
func Spans(t testing.TB) []Block {
	t.Helper()
	_, spans := read(t)
	return spans
}

// Pages returns the paths of the manual's pages, relative to Root.
func Pages(t testing.TB) []string {
	docs, err := fs.Glob(os.DirFS(Root), "docs/*.md")
	check.OK(t, err)
	return append(docs, "README.md", "CONTRIBUTING.md")
}

func read(t testing.TB) (blocks, spans []Block) {
	t.Helper()
	for _, page := range Pages(t) {
		text, err := os.ReadFile(filepath.Join(Root, page))
		check.OK(t, err)
		fenced, inline, err := parse(page, strings.ReplaceAll(string(text), "\r\n", "\n"))
		check.OK(t, err)
		blocks, spans = append(blocks, fenced...), append(spans, inline...)
	}
	return blocks, spans
}

var (
	fence = regexp.MustCompile("^\\s*(?:```+|~~~+)\\s*(.*?)\\s*$")
	span  = regexp.MustCompile("`([^`]+)`")
)

func parse(page, text string) (blocks, spans []Block, _ error) {
	var open *Block
	before := ""
	for i, line := range strings.Split(text, "\n") {
		switch mark := fence.FindStringSubmatch(line); {
		case mark != nil && open != nil:
			blocks, open = append(blocks, *open), nil
		case open != nil:
			open.Text += line + "\n"
		case mark != nil:
			if open = (&Block{Page: page, Line: i + 2, Kind: Kind(mark[1])}); open.Kind == "" {
				open.Kind = Shell
			}
			if !slices.Contains(kinds, open.Kind) {
				return nil, nil, fmt.Errorf("%s: no test knows the kind %q; the kinds are %q", open, open.Kind, kinds)
			}
		case before == "" && (strings.HasPrefix(line, "    ") || strings.HasPrefix(line, "\t")):
			return nil, nil, fmt.Errorf("%s:%d: put fences around an indented block", page, i+1)
		default:
			for _, found := range span.FindAllStringSubmatch(line, -1) {
				spans = append(spans, Block{Page: page, Line: i + 1, Text: found[1]})
			}
		}
		before = line
	}
	if open != nil {
		return nil, nil, fmt.Errorf("%s: the block has no end", open)
	}
	return blocks, spans, nil
}
