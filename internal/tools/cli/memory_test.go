package cli

import (
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestOnlyTheDefaultOfMemoryIsFittedToAContainer(t *testing.T) {
	for line, want := range map[string]Size{"serve": 224 << 20, "serve --memory 512MiB": 512 << 20} {
		var commands struct {
			Serve struct {
				Memory Size `default:"512MiB"`
			} `cmd:""`
		}
		_, err := kong.Must(&commands, FitMemoryFlag(cgroup.Limits{MemoryBytes: 512 << 20})).Parse(strings.Fields(line))
		check.OK(t, err)
		check.Equal(t, commands.Serve.Memory, want)
	}
}
