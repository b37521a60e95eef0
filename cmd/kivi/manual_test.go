package main

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
)

// Each block runs in a folder of its own. Benchmarks are only parsed, and the demo and the fuzzer are cut short.
func TestTheCommandsOfTheDocsRun(t *testing.T) {
	script := manual.Blocks(t, manual.Script)[0].Text
	for _, b := range manual.Blocks(t, manual.Shell) {
		lines := slices.DeleteFunc(b.Commands(t), func(c manual.Command) bool { return c.Program != "kivi" && c.Program != "zcat" })
		if len(lines) == 0 {
			continue
		}
		t.Run(b.String(), func(t *testing.T) {
			r := newReader(t, script)
			output := ""
			for _, c := range lines {
				if check.Equal(t, c.Variables, nil); !c.Piped {
					output = ""
				}
				if c.Program == "zcat" {
					output = unzip(t, c.Args[0])
				} else {
					output = r.types(output, c.Args...)
				}
			}
		})
	}
}

// reader follows the docs. Each address in them stands for a node of the test, on loopback and a free port.
type reader struct {
	*testing.T
	nodes map[string]string
	// member is the address of some node, once there is one.
	member string
}

func newReader(t *testing.T, script string) *reader {
	enter(t)
	t.Setenv("GOMEMLIMIT", "off")
	// A --scale-command finds only an empty file, so it starts no process.
	programs := t.TempDir()
	t.Setenv("PATH", programs)
	check.OK(t, os.WriteFile(filepath.Join(programs, "kivi"), nil, 0o700))
	check.OK(t, os.Unsetenv("KIVI_DB"))
	var more bytes.Buffer
	packer := gzip.NewWriter(&more)
	_, err := io.WriteString(packer, `{"id": 5, "due": "2024-02-04", "amount": 1.5, "note": "y"}`+"\n")
	check.OK(t, errors.Join(err, packer.Close(), os.WriteFile("more.jsonl.gz", more.Bytes(), 0o600), os.WriteFile("finding.txt", []byte(script), 0o600)))
	return &reader{T: t, nodes: map[string]string{}}
}

func unzip(t *testing.T, path string) string {
	packed, err := os.ReadFile(path)
	check.OK(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	check.OK(t, err)
	text, err := io.ReadAll(r)
	check.OK(t, err)
	return string(text)
}

func parses(t *testing.T, args ...string) (parsed commands, _ *kong.Context) {
	t.Helper()
	context, err := kong.Must(&parsed, kong.Name("kivi")).Parse(args)
	if err != nil {
		t.Fatalf("kivi %s: %v", strings.Join(args, " "), err)
	}
	return parsed, context
}

func absent(path string) bool {
	_, err := os.Stat(path)
	return err != nil
}

// types runs a command, and returns its output. What it adds to the arguments overrules them.
func (r *reader) types(input string, args ...string) string {
	parsed, _ := parses(r.T, args...)
	switch args[0] {
	case "bench":
		return ""
	case "serve":
		r.serve(parsed.Serve, args[1:])
		return ""
	case "demo":
		if parsed.Demo.File == "" {
			args = append(args, "orders.csv")
		}
	case "fuzz":
		if parsed.Fuzz.Replay == "" {
			args = append(args, "--seed=1", "--ops=50", "--duration=1ms")
		}
	}
	args = slices.Clone(args)
	for i, arg := range args {
		_, value, joined := strings.Cut(arg, "=")
		if joined && strings.Contains(value, ":") {
			r.Fatalf("the address in %s would not be replaced; write a space for the =", arg)
		}
		if address, remote := strings.CutPrefix(arg, scheme); remote {
			args[i] = scheme + r.node(address)
		} else if _, _, err := net.SplitHostPort(arg); err == nil {
			args[i] = r.node(arg)
		} else if i > 0 && args[i-1] == "--db" && args[0] != "import" && absent(arg) {
			exits(r.T, exitOK, "import", "orders.csv", "--db", arg)
		}
	}
	return piped(r.T, input, exitOK, args...)
}

func (r *reader) serve(s serveCommand, args []string) {
	if len(s.Etcd) > 0 {
		r.Fatal("no test has an etcd for the docs")
	}
	if s.ScaleCommand == "kivi" {
		parses(r.T, append(s.ScaleArg, "out", s.Listen)...)
	}
	args = append(slices.Clone(args), "--listen=127.0.0.1:0", "--advertise=")
	if s.HTTP != "" {
		args = append(args, "--http=127.0.0.1:0")
	}
	if s.Join != "" {
		args = append(args, "--join="+r.node(s.Join))
	}
	if s.Certs != "" && absent(s.Certs) {
		// The reader is told to copy it to the node's machine.
		check.OK(r, os.CopyFS(s.Certs, os.DirFS(filepath.Join("certs", s.Certs))))
	}
	final, _ := parses(r.T, append([]string{"serve"}, args...)...)
	for _, address := range []string{final.Serve.Listen, final.Serve.Advertise, final.Serve.HTTP, final.Serve.Join} {
		if address != "" && address != "127.0.0.1:0" && address != r.nodes[s.Join] {
			r.Fatalf("%s is not an address of the test", address)
		}
	}
	r.member = serve(r.T, args...)
	r.nodes[cmp.Or(s.Advertise, s.Listen)] = r.member
}

// node returns the real address of one in the docs. If they have not started it, it joins now, and is secured if it has a host name.
func (r *reader) node(address string) string {
	if r.nodes[address] != "" {
		return r.nodes[address]
	}
	host, _, err := net.SplitHostPort(address)
	check.OK(r, err)
	args := []string{"--dir", r.TempDir(), "--join=" + r.member}
	if certs := filepath.Join("certs", host); net.ParseIP(host) == nil {
		if absent(certs) {
			exits(r.T, exitOK, "certs", "--dir", "certs", host)
		}
		if absent("credentials") {
			exits(r.T, exitOK, "credentials", "add", "admin", "--right", "admin", "--file", "credentials", "-o", "admin.token")
		}
		args = append(args, "--certs", certs, "--credentials", "credentials")
	}
	r.nodes[address] = serve(r.T, args...)
	if r.member == "" && net.ParseIP(host) != nil {
		exits(r.T, exitOK, "import", "orders.csv", "--db", scheme+r.nodes[address])
	}
	r.member = r.nodes[address]
	return r.member
}
