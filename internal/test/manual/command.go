package manual

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// Command is a line of a Shell block, or one side of its pipe.
type Command struct {
	// Variables has the names that are set before the program.
	Variables []string
	Program   string
	Args      []string
	// Piped says that it reads what the command before it writes.
	Piped bool
}

func (c Command) String() string { return c.Program + " " + strings.Join(c.Args, " ") }

// programs has those that a test knows: cmd/kivi the first two, cmd/kivi-sql the next two, and internal/test/structure the rest.
var programs = []string{"kivi", "zcat", "kivi-sql", "mariadb", "go", ".ci/run", "scripts/release"}

// Commands returns those of a block. A go run of kivi or kivi-sql is followed by the command that it amounts to.
func (b Block) Commands(t testing.TB) []Command {
	t.Helper()
	commands, err := parseShell(b.Text)
	if err != nil {
		check.OK(t, fmt.Errorf("%s: %w", b, err))
	}
	return commands
}

// Starts reports whether the first word of a span is a program.
func (b Block) Starts(program string) bool { return strings.HasPrefix(b.Text, program+" ") }

var (
	// word is all of the shell's syntax that is understood: plain and quoted text, a pipe and a comment.
	word       = regexp.MustCompile(`^[ \t]*(#.*|\||(?:[\w./:,=@%+-]|'[^']*'|"[^"$\\` + "`" + `]*")+)`)
	quoted     = regexp.MustCompile(`'([^']*)'|"([^"]*)"`)
	assignment = regexp.MustCompile(`^([A-Z_]+)=`)
)

func parseShell(text string) (commands []Command, _ error) {
	for line := range strings.Lines(strings.ReplaceAll(text, "\\\n", " ")) {
		var c Command
		for rest := strings.TrimSpace(line); rest != ""; {
			found := word.FindStringSubmatch(rest)
			if found == nil {
				return nil, fmt.Errorf("no test understands %q; if the block is not commands, give its kind", rest)
			}
			rest = rest[len(found[0]):]
			switch w, set := found[1], assignment.FindStringSubmatch(found[1]); {
			case w[0] == '#':
			case w == "|":
				commands, c = append(commands, c), Command{Piped: true}
			case c.Program != "":
				c.Args = append(c.Args, quoted.ReplaceAllString(w, "$1$2"))
			case set != nil:
				c.Variables = append(c.Variables, set[1])
			default:
				if c.Program = strings.TrimPrefix(w, "./"); !slices.Contains(programs, c.Program) {
					return nil, fmt.Errorf("no test knows the program %q; if the block is not commands, give its kind", w)
				}
			}
		}
		if c.Program != "" {
			commands = append(commands, c.withWhatItRuns()...)
		}
	}
	return commands, nil
}

func (c Command) withWhatItRuns() []Command {
	at := slices.IndexFunc(c.Args, func(arg string) bool { return strings.HasPrefix(arg, "./cmd/") })
	if c.Program != "go" || at < 0 || c.Args[0] != "run" {
		return []Command{c}
	}
	built := Command{Program: strings.TrimPrefix(c.Args[at], "./cmd/"), Args: c.Args[at+1:], Piped: c.Piped}
	c.Args = c.Args[: at+1 : at+1]
	return []Command{c, built}
}
