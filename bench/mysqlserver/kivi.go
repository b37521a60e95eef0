package mysqlserver

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
)

// Program is the path of a kivi-sql.
type Program string

// Build writes kivi-sql to a path, from the source that bench's module uses. So bench does not link the SQL engine.
func Build(ctx context.Context, path string) (Program, error) {
	root, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/kivi-engine/kivi").Output()
	if err != nil {
		return "", fmt.Errorf("KiVi's source was not found; use go -C bench run: %w", err)
	}
	build := exec.CommandContext(ctx, "go", "-C", strings.TrimSpace(string(root)), "build", "-tags", "gms_pure_go", "-buildvcs=false", "-ldflags", "-w", "-o", path, "./cmd/kivi-sql")
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building kivi-sql: %w: %s", err, out)
	}
	return Program(path), nil
}

// Start serves a directory. Unless profile is empty, that file gets a CPU profile of the server's whole life.
func (p Program) Start(ctx context.Context, dir string, memoryBytes int64, profile string) (*Server, error) {
	output, stdout, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	// The server prints one line.
	defer func() { _ = output.Close() }()
	s := new(Server)
	process := exec.CommandContext(context.WithoutCancel(ctx), string(p),
		"--db", dir, "--listen", "127.0.0.1:0", "--memory", strconv.FormatInt(memoryBytes, 10), "--cpu-profile="+profile)
	process.Stdout = stdout
	if err := s.launch(process); err != nil {
		return nil, errors.Join(err, stdout.Close())
	}
	var line string
	if err = stdout.Close(); err == nil {
		line, err = bufio.NewReader(output).ReadString('\n')
	}
	if s.Address = strings.TrimSpace(strings.TrimPrefix(line, "listening on ")); err == nil {
		err = s.connect(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}
