package structure

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// The tests make a node's clock wrong through its settings. That stands for a wrong system clock only while a node reads no other time of day.
func TestANodeTakesTheTimeOfDayOnlyFromItsSettings(t *testing.T) {
	timeOfDay := regexp.MustCompile(`\bAt\(time\.Now\(|time\.Now\(\).*\.Unix|time\.(Since|Until)\(time\.Unix`)
	// These make a number that is only a priority, and a random pause.
	harmless := map[string]bool{"backend/age.go": true, "wait/backoff.go": true}
	for _, path := range append(list(t, "Deps")["server"], module+"/server") {
		name, ok := ours(path)
		if !ok {
			continue
		}
		files, err := filepath.Glob(filepath.Join("../../..", name, "*.go"))
		check.OK(t, err)
		for _, file := range files {
			source, err := os.ReadFile(file)
			check.OK(t, err)
			if found := timeOfDay.Find(source); found != nil && !harmless[filepath.Base(name)+"/"+filepath.Base(file)] && !strings.HasSuffix(file, "_test.go") {
				t.Errorf("%s reads the system's time of day: %s", file, found)
			}
		}
	}
}

func TestTheModuleNamesItsToolchain(t *testing.T) {
	text, err := os.ReadFile("../../../go.mod")
	check.OK(t, err)
	check.Equal(t, regexp.MustCompile(`(?m)^toolchain go1\.`).Match(text), true)
}
