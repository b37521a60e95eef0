package main

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/test/check"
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
			if name == "compose.yaml" {
				check.Equal(t, parsed.Serve.Join, "kivi1:7420,kivi2:7420,kivi3:7420")
			}
			check.Equal(t, parsed.Serve.Certs != "" && parsed.Serve.Credentials != "" && !parsed.Serve.Insecure, true)
		}
	}
}

func TestTheDeployFilesRestartACrashAndReapTheHealthCheck(t *testing.T) {
	unit, err := os.ReadFile("../../deploy/kivi.service")
	check.OK(t, err)
	check.Equal(t, regexp.MustCompile(`(?m)^Restart\w*=\S+`).FindAllString(string(unit), -1), []string{"Restart=on-failure", "RestartSec=2"})
	compose, err := os.ReadFile("../../deploy/compose.yaml")
	check.OK(t, err)
	check.Equal(t, strings.Contains(string(compose), "\n  init: true\n"), true)
}
