// Package localnodes is kivi local-nodes: it starts and stops nodes as processes of this machine. Each node has a folder with its
// directory, its output and its process id, so that any process can stop it.
package localnodes

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/base/backend"
)

const (
	poll    = 20 * time.Millisecond
	timeout = 2 * time.Minute
	prefix  = "node-"
)

// folder belongs to one node.
type folder string

func (f folder) path(name string) string { return filepath.Join(string(f), name) }

// address is empty until the node has said where it listens.
func (f folder) address() string {
	output, _ := os.ReadFile(f.path("stdout"))
	if line, _, whole := strings.Cut(string(output), "\n"); whole {
		return strings.TrimPrefix(line, "listening on ")
	}
	return ""
}

// Start runs program serve in a new folder under dir, and returns its address once it has joined. The node outlasts the caller.
func Start(ctx context.Context, program, dir, join string, args []string) (address string, err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	made, err := os.MkdirTemp(dir, prefix)
	if err != nil {
		return "", err
	}
	f := folder(made)
	command := exec.Command(program, append([]string{"serve", "--dir", f.path("data"), "--listen", "127.0.0.1:0", "--join", join}, args...)...)
	if err := f.launch(command); err != nil {
		return "", errors.Join(err, os.RemoveAll(made))
	}
	ended := make(chan error, 1)
	go func() { ended <- command.Wait() }()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for err = os.WriteFile(f.path("pid"), strconv.AppendInt(nil, int64(command.Process.Pid), 10), 0o600); err == nil; {
		select {
		case cause := <-ended:
			log, _ := os.ReadFile(f.path("stderr"))
			log = bytes.TrimSpace(log)
			return "", fmt.Errorf("the node in %s has ended (%w): %s", made, cause, log[bytes.LastIndexByte(log, '\n')+1:])
		case <-ctx.Done():
			err = ctx.Err()
		case <-time.After(poll):
			if address = f.address(); address != "" {
				return address, nil
			}
		}
	}
	return "", errors.Join(fmt.Errorf("starting the node in %s: %w", made, err), terminate(command.Process))
}

func (f folder) launch(command *exec.Cmd) (err error) {
	stdout, err := os.Create(f.path("stdout"))
	if err != nil {
		return err
	}
	defer func() { _ = stdout.Close() }()
	stderr, err := os.Create(f.path("stderr"))
	if err != nil {
		return err
	}
	defer func() { _ = stderr.Close() }()
	command.Stdout, command.Stderr, command.SysProcAttr = stdout, stderr, detached()
	return command.Start()
}

// Stop ends the node that Start has made under dir, and deletes its folder. It refuses one that has not been drained.
func Stop(ctx context.Context, dir, address string) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		f := folder(filepath.Join(dir, entry.Name()))
		if !strings.HasPrefix(entry.Name(), prefix) || f.address() != address || address == "" {
			continue
		}
		// A running node has its directory locked. The process id and the port of a stopped node may have been reused.
		if running, err := f.runs(); err != nil {
			return err
		} else if running {
			return f.stop(ctx, address)
		}
	}
	return fmt.Errorf("no node that was started in %s is running at %s", dir, address)
}

func (f folder) runs() (bool, error) {
	lock := flock.New(filepath.Join(f.path("data"), "LOCK"))
	free, err := lock.TryRLock()
	return !free, errors.Join(err, lock.Close())
}

func (f folder) stop(ctx context.Context, address string) error {
	if err := checkDrained(ctx, address); err != nil {
		return err
	}
	text, err := os.ReadFile(f.path("pid"))
	if err != nil {
		return err
	}
	pid, err := strconv.Atoi(string(text))
	if err != nil || pid <= 1 {
		return fmt.Errorf("%s holds no process id", f.path("pid"))
	}
	process, err := os.FindProcess(pid)
	if err == nil {
		err = terminate(process)
	}
	for ; err == nil; time.Sleep(poll) {
		var running bool
		if running, err = f.runs(); err == nil && !running {
			return os.RemoveAll(string(f))
		}
		err = errors.Join(err, ctx.Err())
	}
	return fmt.Errorf("stopping the node in %s: %w", f, err)
}

func checkDrained(ctx context.Context, address string) error {
	db, err := client.Dial(ctx, address, client.Options{})
	if err != nil {
		return err
	}
	cluster, err := db.Nodes(ctx)
	drained := func(n kivi.Node) bool { return n.Address == address && n.State == string(backend.NodeDrained) }
	if err == nil && !slices.ContainsFunc(cluster.Nodes, drained) {
		err = fmt.Errorf("the node at %s may still have data; run kivi drain first", address)
	}
	return errors.Join(err, db.Close())
}
