package manual

import (
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAPageIsTakenApart(t *testing.T) {
	blocks, spans, err := parse("p.md", "Use `a b`.\n\n```\nX=1 zcat f | kivi query 'a |' \\\n -o \"x y\" # z\ngo run ./cmd/kivi demo\n```\n")
	check.OK(t, err)
	check.Equal(t, spans, []Block{{Page: "p.md", Line: 1, Text: "a b"}})
	check.Equal(t, blocks[0].String(), "p.md:4")
	check.Equal(t, blocks[0].Commands(t), []Command{
		{Variables: []string{"X"}, Program: "zcat", Args: []string{"f"}}, {Program: "kivi", Args: []string{"query", "a |", "-o", "x y"}, Piped: true},
		{Program: "go", Args: []string{"run", "./cmd/kivi"}}, {Program: "kivi", Args: []string{"demo"}},
	})
}

func TestWhatNoTestKnowsIsAnError(t *testing.T) {
	for page, want := range map[string]string{
		"```yaml\na: b\n```": `kind "yaml"`, "```\nkivi demo": "no end", "Run:\n\n    kivi demo\n": "indented",
		"~~~\ndocker ps\n~~~": `program "docker"`, "```sh\nkivi demo > f\n```": `" > f"`, "```\nkivi query \"$Q\"\n```": "understands",
	} {
		blocks, _, err := parse("p.md", page)
		if err == nil {
			_, err = parseShell(blocks[0].Text)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", page, err, want)
		}
	}
}
