//go:build gms_pure_go

package main

import (
	"bufio"
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const anyPort = "127.0.0.1:0"

// running is the command, in the process of the test.
type running struct {
	host, port string
	// stop is a signal. It fails the test unless the command ends cleanly, having printed nothing more.
	stop func()
}

func start(t *testing.T, db string, args ...string) running {
	t.Helper()
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	output, stdout := io.Pipe()
	var stderr strings.Builder
	code := make(chan int, 1)
	go func() {
		code <- run(ctx, append([]string{"--db", db, "--listen", anyPort}, args...), stdout, &stderr)
		_ = stdout.Close()
	}()
	lines := bufio.NewReader(output)
	first, _ := lines.ReadString('\n')
	r := running{stop: sync.OnceFunc(func() {
		cancel()
		rest, _ := io.ReadAll(lines)
		if code := <-code; code != exitOK || len(rest)+stderr.Len() > 0 {
			t.Errorf("kivi-sql ended with %d, and printed %q and %q", code, rest, &stderr)
		}
	})}
	t.Cleanup(r.stop)
	address, announced := strings.CutPrefix(strings.TrimSuffix(first, "\n"), "listening on ")
	var err error
	if r.host, r.port, err = net.SplitHostPort(address); !announced || err != nil || r.host != "127.0.0.1" {
		t.Fatalf("the first line is %q", first)
	}
	return r
}

// finish runs a command that is to end by itself.
func finish(t *testing.T, args ...string) (code int, stdout, stderr string) {
	ctx, cancel := context.WithTimeout(t.Context(), clientTimeout)
	defer cancel()
	var out, complaints strings.Builder
	return run(ctx, args, &out, &complaints), out.String(), complaints.String()
}

func TestHelp(t *testing.T) {
	code, stdout, stderr := finish(t, "--help")
	if code != exitOK || stderr != "" || strings.Contains(stdout, "cpu-profile") {
		t.Errorf("got %d, %q and %q", code, stdout, stderr)
	}
	for _, flag := range []string{"--db", "--listen", "--certs", "--credentials", "--memory", "--ca", "--token-file"} {
		if !strings.Contains(stdout, flag) {
			t.Errorf("the help has no %s", flag)
		}
	}
}

func TestRefusals(t *testing.T) {
	t.Setenv("KIVI_DB", "")
	check.OK(t, os.Unsetenv("KIVI_DB"))
	busy, free, absent := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "absent")
	other := start(t, busy)
	for _, c := range []struct {
		args []string
		code int
		says string
	}{
		{[]string{"--listen", anyPort}, exitUsage, "--db"},
		{[]string{"--db", absent, "--listen", anyPort, "--port", "1"}, exitUsage, "--port"},
		{[]string{"--db", absent, "--listen", anyPort, "--memory", "lots"}, exitUsage, "not a size of memory"},
		{[]string{"--db", absent, "--listen", "3306"}, exitFailure, "give host:port"},
		// No socket has this port, so nothing would be opened even if the check were gone.
		{[]string{"--db", absent, "--listen", ":99999"}, exitFailure, "needs both --certs and --credentials"},
		{[]string{"--db", absent, "--listen", ":99999", "--certs", free}, exitFailure, "needs both --certs and --credentials"},
		{[]string{"--db", absent, "--listen", anyPort, "--credentials", absent}, exitFailure, "--credentials needs --certs"},
		{[]string{"--db", free, "--listen", anyPort, "--certs", absent}, exitFailure, absent},
		{[]string{"--db", free, "--listen", net.JoinHostPort(other.host, other.port)}, exitFailure, other.port},
		{[]string{"--db", busy, "--listen", anyPort}, exitFailure, busy},
	} {
		code, stdout, stderr := finish(t, c.args...)
		if code != c.code || stdout != "" || !strings.HasPrefix(stderr, "kivi-sql: ") || !strings.Contains(stderr, c.says) {
			t.Errorf("%q: got %d, %q and %q, want %d and %q", c.args, code, stdout, stderr, c.code, c.says)
		}
	}
	if _, err := os.Stat(absent); err == nil {
		t.Error("a command with bad flags has made its directory")
	}
}

func TestStopDropsConnectionsAndFreesTheDirectory(t *testing.T) {
	dir, profile := t.TempDir(), filepath.Join(t.TempDir(), "cpu")
	server := start(t, dir, "--memory", "64MiB", "--cpu-profile", profile)
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", net.JoinHostPort(server.host, server.port))
	check.OK(t, err)
	// The greeting shows that the connection has been taken.
	_, err = conn.Read(make([]byte, 1))
	check.OK(t, err)
	server.stop()
	_, err = io.ReadAll(conn)
	check.OK(t, err)
	check.OK(t, conn.Close())
	db, err := engine.Open(dir, engine.Options{})
	check.OK(t, err)
	check.OK(t, db.Close())
	if written, err := os.ReadFile(profile); len(written) == 0 {
		t.Errorf("there is no profile: %v", err)
	}
}
