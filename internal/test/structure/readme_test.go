package structure

import (
	"os"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// between returns the words of a file from one mark to the next.
func between(t *testing.T, path, start, end string) []string {
	data, err := os.ReadFile(path)
	check.OK(t, err)
	_, rest, _ := strings.Cut(string(data), start)
	text, _, found := strings.Cut(rest, end)
	if !found {
		t.Fatalf("%s lacks %q, and %q after it", path, start, end)
	}
	return strings.Fields(text)
}

func TestTheReadmeShowsAnExampleThatRuns(t *testing.T) {
	check.Equal(t, between(t, "../../../README.md", "```go", "```"), between(t, "../../../engine/example_test.go", "// README start", "// README end"))
}
