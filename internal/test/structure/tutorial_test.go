package structure

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
	"github.com/kivi-engine/kivi/server"
)

func TestTheTutorialsProgramPrintsWhatItSays(t *testing.T) {
	var source string
	for _, b := range manual.Blocks(t, manual.Program) {
		source += b.Text + "\n"
	}
	dir := t.TempDir()
	file, program := filepath.Join(dir, "main.go"), filepath.Join(dir, "shop.exe")
	check.OK(t, os.WriteFile(file, []byte(source), 0o600))
	goTool(t, "build", "-o", program, file)
	run := func(args ...string) string {
		command := exec.CommandContext(t.Context(), program, args...)
		command.Dir, command.Stderr = dir, t.Output()
		out, err := command.Output()
		check.OK(t, err)
		return string(out)
	}
	outputs := manual.Blocks(t, manual.Output)
	check.Equal(t, len(outputs), 2)
	check.Equal(t, run(), outputs[0].Text)

	node, err := server.Start(t.Context(), server.Options{Dir: filepath.Join(dir, "shop-data"), Listen: "127.0.0.1:0"})
	check.OK(t, err)
	defer func() { check.OK(t, node.Close()) }()
	check.Equal(t, run(node.Addr()), outputs[1].Text)
}
