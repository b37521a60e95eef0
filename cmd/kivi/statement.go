package main

import (
	"cmp"
	"context"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

var startOfQuery = regexp.MustCompile(`(?i)^\s*(select|explain\s+select)(\s|$)`)

// A splitter gathers lines into statements, without their comments. A statement ends at a semicolon, or where a line starts the next query.
// A command such as exit is a line of its own.
type splitter struct {
	// strict lets only a semicolon end a statement, so that no DELETE runs without the WHERE that was to follow.
	strict  bool
	pending strings.Builder
	// closer ends the quotes or the comment that is open, if any.
	closer string
	// escapes says that a backslash in the open quotes hides the next character.
	escapes bool
	// lines counts the lines that have been added, and first is the one on which the pending statement starts.
	lines, first int
}

// A statement is the text of one, and the number of its first line.
type statement struct {
	text string
	line int
}

func (s *splitter) isEmpty() bool {
	return s.closer == "" && strings.TrimSpace(s.pending.String()) == ""
}

// add returns the statements that a line completes.
func (s *splitter) add(line string) (whole []statement) {
	if s.lines++; s.isEmpty() && commandIn(line) != "" {
		return []statement{{strings.TrimSpace(line), s.lines}}
	}
	if s.isEmpty() {
		s.pending.Reset() // Or isEmpty would pass over every blank line so far, for each line.
	}
	if s.closer == "" && !s.strict && startOfQuery.MatchString(line) && isWholeQuery(s.pending.String()) {
		whole = s.flush()
	}
	for rest := line + "\n"; rest != ""; {
		taken := 1
		switch {
		case s.closer == "*/":
			if strings.HasPrefix(rest, s.closer) {
				s.closer, taken = "", len(s.closer)
				s.pending.WriteByte(' ')
			} else if rest[0] == '\n' {
				s.pending.WriteByte('\n')
			}
		case s.closer != "":
			if s.escapes && (rest[0] == '\\' || strings.HasPrefix(rest, "''")) {
				taken = 2
			} else if strings.HasPrefix(rest, s.closer) {
				s.closer, taken = "", len(s.closer)
			}
			s.pending.WriteString(rest[:taken])
		case strings.HasPrefix(rest, "--"):
			taken = len(rest) - len("\n")
		case strings.HasPrefix(rest, "/*"):
			s.closer, taken = "*/", len("/*")
		case rest[0] == ';':
			whole = append(whole, s.flush()...)
		default:
			if s.first == 0 && strings.TrimSpace(rest[:1]) != "" {
				s.first = s.lines
			}
			taken = max(s.open(rest), 1)
			s.pending.WriteString(rest[:taken])
		}
		rest = rest[taken:]
	}
	return whole
}

var endsInEscapePrefix = regexp.MustCompile(`(^|[^\pL\pN_])[eE]$`)

// open notes the quote that text starts with, if any, and returns its length.
func (s *splitter) open(text string) int {
	switch before := s.pending.String(); text[0] {
	case '\'', '"':
		s.closer = text[:1]
		s.escapes = text[0] == '\'' && endsInEscapePrefix.MatchString(before[max(len(before)-1-utf8.UTFMax, 0):])
	case '$':
		s.closer, s.escapes = sqlparse.DollarQuote(text), false
	}
	return len(s.closer)
}

// isWholeQuery reports whether no SELECT can continue some text, as one would after UNION or a parenthesis.
func isWholeQuery(text string) bool {
	_, err := sqlparse.Parse(context.Background(), text)
	return err == nil && !sqlparse.StartsWith(text, "FROM")
}

// flush returns the statement so far, if there is one.
func (s *splitter) flush() []statement {
	text, line := strings.TrimSpace(s.pending.String()), cmp.Or(s.first, s.lines)
	if s.closer == "*/" {
		// The parser then says what is wrong.
		text += " /*"
	}
	if *s = (splitter{strict: s.strict, lines: s.lines}); text == "" {
		return nil
	}
	return []statement{{text, line}}
}

// commandIn returns the command that a line gives, as other prompts spell it too, or "".
func commandIn(line string) string {
	switch strings.ToLower(strings.Trim(line, "; \t\r\n")) {
	case "exit", "quit", ".exit", ".quit", `\q`:
		return "exit"
	case "tables", "show tables", ".tables", ".schema", `\d`, `\dt`:
		return "tables"
	case "help", ".help", "?", `\?`:
		return "help"
	default:
		return ""
	}
}
