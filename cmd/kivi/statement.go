package main

import (
	"context"
	"regexp"
	"strings"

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
}

func (s *splitter) isEmpty() bool {
	return s.closer == "" && strings.TrimSpace(s.pending.String()) == ""
}

// add returns the statements that a line completes.
func (s *splitter) add(line string) (whole []string) {
	if s.isEmpty() && commandIn(line) != "" {
		return []string{strings.TrimSpace(line)}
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
			}
		case s.closer != "":
			if s.pending.WriteByte(rest[0]); rest[:1] == s.closer {
				s.closer = ""
			}
		case strings.HasPrefix(rest, "--"):
			taken = len(rest) - len("\n")
		case strings.HasPrefix(rest, "/*"):
			s.closer, taken = "*/", len("/*")
		case rest[0] == ';':
			whole = append(whole, s.flush()...)
		default:
			if s.pending.WriteByte(rest[0]); rest[0] == '\'' || rest[0] == '"' {
				s.closer = rest[:1]
			}
		}
		rest = rest[taken:]
	}
	return whole
}

// isWholeQuery reports whether no SELECT can continue some text, as one would after UNION or a parenthesis.
func isWholeQuery(text string) bool {
	_, err := sqlparse.Parse(context.Background(), text)
	return err == nil && !sqlparse.StartsWith(text, "FROM")
}

// flush returns the statement so far, if there is one.
func (s *splitter) flush() []string {
	statement := strings.TrimSpace(s.pending.String())
	if s.closer == "*/" {
		// The parser then says what is wrong.
		statement += " /*"
	}
	if *s = (splitter{strict: s.strict}); statement == "" {
		return nil
	}
	return []string{statement}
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
