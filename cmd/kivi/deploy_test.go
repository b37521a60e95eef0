package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/check"
)

// The command lines are only parsed.
func TestTheDeployFilesStartSecuredNodes(t *testing.T) {
	command := regexp.MustCompile(`serve --dir .*\n.*`)
	for name, count := range map[string]int{"compose.yaml": 3, "kivi.service": 1} {
		text, err := os.ReadFile("../../deploy/" + name)
		check.OK(t, err)
		lines := command.FindAllString(string(text), -1)
		check.Equal(t, len(lines), count)
		for _, line := range lines {
			var parsed commands
			_, err := kong.Must(&parsed).Parse(strings.Fields(strings.NewReplacer(`\`, "", "$KIVI_FLAGS", "").Replace(line)))
			check.OK(t, err)
			check.Equal(t, parsed.Serve.Certs != "" && parsed.Serve.Credentials != "" && !parsed.Serve.Insecure, true)
		}
	}
}
