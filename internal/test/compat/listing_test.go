package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// complaints collects the failures of a test that is meant to fail.
type complaints struct {
	testing.TB
	heard []string
}

func (c *complaints) Errorf(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	c.heard = append(c.heard, message[strings.LastIndex(message, " ")+1:])
}

func TestRecordingAddsButNeverDrops(t *testing.T) {
	path := filepath.Join(t.TempDir(), "listing.txt")
	check.OK(t, os.WriteFile(path, []byte("gone\nkept\n"), 0o600))
	keep := func(recording bool, offered ...string) []string {
		*record = recording
		defer func() { *record = false }()
		c := &complaints{TB: t}
		Keep(c, path, offered)
		return c.heard
	}
	check.Equal(t, keep(false, "kept", "new"), []string{"gone", "new"})
	check.Equal(t, keep(true, "kept", "new"), []string{"gone"})
	check.Equal(t, keep(false, "kept", "new"), []string{"gone"})
	check.Equal(t, keep(false, "gone", "kept", "new"), nil)
}
