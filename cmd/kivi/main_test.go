package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// exits runs a command line, checks its exit code, and returns all that it printed on the stream that the code calls for.
func exits(t *testing.T, code int, args ...string) string {
	t.Helper()
	return piped(t, "", code, args...)
}

// piped is exits with something on standard input.
func piped(t *testing.T, stdin string, code int, args ...string) string {
	t.Helper()
	var stdout, stderr strings.Builder
	if got := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr); got != code {
		t.Fatalf("kivi %q exits %d, want %d:\n%s%s", args, got, code, &stdout, &stderr)
	}
	if code == exitOK {
		return stdout.String()
	}
	if stdout.Len() > 0 || len(args) > 0 && strings.Count(stderr.String(), "\n") != 1 {
		t.Errorf("kivi %q fails with more than one line on standard error:\n%s%s", args, &stdout, &stderr)
	}
	return stderr.String()
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func decode[T any](t *testing.T, args ...string) (report T) {
	t.Helper()
	if err := json.Unmarshal([]byte(exits(t, exitOK, append(args, "--json")...)), &report); err != nil {
		t.Fatal(err)
	}
	return report
}

const orders = "id,due,amount,note\n1,2024-01-31,2.50,\"a, b\"\n2,2024-02-01,1.25,\n3,2024-02-02,4.00,\"\"\n4,2024-02-03,0.10,x\n"

// enter moves to an empty folder that holds orders.csv.
func enter(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("KIVI_DB", "data")
	if err := os.WriteFile("orders.csv", []byte(orders), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestHelp(t *testing.T) {
	for _, command := range strings.Fields("demo serve nodes drain balancer local-nodes certs credentials import query tables partitions split merge move compact completion version") {
		contains(t, exits(t, exitOK, "--help"), "\n  "+command)
		contains(t, exits(t, exitOK, command, "--help"), "Examples:", "  kivi "+command)
	}
	contains(t, exits(t, exitOK, "help", "query"), "--format")
	contains(t, exits(t, exitUsage), "Usage:")
}

func TestWrongUsage(t *testing.T) {
	enter(t)
	for line, want := range map[string]string{
		"improt":                                  "import",
		"import":                                  "kivi import --help",
		"import x --append --key id":              "together",
		"import x --encoding klingon":             "not an encoding",
		"query x --format xml":                    "parquet",
		"query x --format csv --json":             "together",
		"import orders.csv --type id":             "COLUMN=TYPE",
		"import orders.csv --type id=big":         "not a type",
		"merge orders":                            "--partition",
		"split orders --partition=x":              "--partition",
		"serve --dir d --memory 512":              "512MiB",
		"tables --db http://host":                 "kivi://",
		"tables --db kivi://me:secret@host:1":     "KIVI_TOKEN",
		"certs --dir c ../up":                     "not a host",
		"certs --dir c host:7420":                 "without a port",
		"credentials add x --file f --right node": "read, write or admin",
		"credentials add x --file f":              "kivi credentials add --help",
		"serve --dir d --log-level loud":          "--log-level",
		"import orders.csv --db 127.0.0.1:1":      "looks like an address",
		"import orders.csv --db a:1,[::1]:2":      "looks like an address",
		"import orders.csv --db kivi:/host:1":     "looks like an address",
		"query x -o out.xlsx":                     "--format",
		"query x -o out.csv.GZ":                   "--format",
		"serve --dir d --listen foo":              "host:port",
		"serve --dir d --replicas=-1":             "negative",
		"tables --db=":                            "kivi://",
	} {
		contains(t, exits(t, exitUsage, strings.Fields(line)...), want)
	}
}

func TestFailuresCreateNothing(t *testing.T) {
	enter(t)
	for line, want := range map[string]string{
		"tables": "no database in data", "query x -o out.csv": "no database", "partitions t": "no database",
		"split t": "no database", "compact": "no database", "move t --to 127.0.0.1:1": "kivi serve",
		"import none.csv": "none.csv", "import orders.csv --type note=int64": "line 2", "import orders.csv --key none": "no column",
		"demo none.csv": "none.csv", "tables --db .": "no database in .",
	} {
		contains(t, exits(t, exitFailure, strings.Fields(line)...), want)
	}
	if entries, _ := os.ReadDir("."); len(entries) != 1 {
		t.Errorf("the folder now holds %v", entries)
	}
}

// tour takes a table through every command that does not need a second node.
func tour(t *testing.T) {
	contains(t, exits(t, exitOK, "import", "orders.csv", "--key", "due,id", "--type", "amount=decimal(18,2)"), "4 rows", "decimal(18,2)")
	contains(t, exits(t, exitFailure, "import", "orders.csv"), "exists already")
	contains(t, exits(t, exitFailure, "import", "orders.csv", "--table", "bad", "--key", "note"), "line 3", "NULL")
	if tables := decode[[]tableReport](t, "tables"); len(tables) != 1 || fmt.Sprint(tables[0].Key) != "[due id]" {
		t.Errorf("the tables are %v", tables)
	}

	halves := decode[[]partitionReport](t, "split", "orders")
	if len(halves) != 2 || len(halves[1].From) == 0 || len(halves[1].From[0]) != len(time.DateOnly) {
		t.Fatalf("a split gives %+v", halves)
	}
	contains(t, exits(t, exitOK, "partitions", "orders"), "(start)", halves[1].From[0])
	contains(t, exits(t, exitFailure, "split", "orders", "--partition", "999"), "no partition 999")
	contains(t, exits(t, exitOK, "query", "SELECT count(*) AS n FROM orders"), "4\n(1 row)")
	if whole := decode[[]partitionReport](t, "merge", "orders", "--partition", fmt.Sprint(halves[0].ID)); len(whole) != 1 {
		t.Errorf("a merge gives %+v", whole)
	}
	contains(t, exits(t, exitOK, "compact"), "Compacted")

	exits(t, exitOK, "query", "SELECT * FROM orders", "-o", "copy.parquet")
	contains(t, exits(t, exitFailure, "query", "SELECT missing FROM orders", "-o", "copy.parquet"), "missing")
	contains(t, exits(t, exitFailure, "query", "SELECT * FROM none", "-o", "copy.json", "--json"), "kivi tables lists them")
	exits(t, exitOK, "import", "copy.parquet")
	if got := exits(t, exitOK, "query", "SELECT * FROM copy", "--format", "csv"); got != orders {
		t.Errorf("by way of Parquet, the file becomes:\n%s", got)
	}
	if files, _ := filepath.Glob(".kivi*"); len(files) > 0 {
		t.Errorf("a failed query left %v", files)
	}
}

func TestEmbedded(t *testing.T) {
	enter(t)
	tour(t)
}

// serve runs a node until the test ends, and returns its address.
func serve(t *testing.T, args ...string) string {
	ctx, stop := context.WithTimeout(context.WithoutCancel(t.Context()), 2*time.Minute)
	output, stdout := io.Pipe()
	code := make(chan int, 1)
	go func() {
		code <- run(ctx, append([]string{"serve", "--listen", "127.0.0.1:0"}, args...), nil, stdout, t.Output())
		_ = stdout.Close()
	}()
	t.Cleanup(func() {
		if stop(); <-code != exitOK {
			t.Error("serve does not stop cleanly")
		}
	})
	line, _ := bufio.NewReader(output).ReadString('\n')
	address, found := strings.CutPrefix(strings.TrimSpace(line), "listening on ")
	if !found {
		t.Fatalf("serve prints %q", line)
	}
	return address
}

func TestCluster(t *testing.T) {
	enter(t)
	t.Setenv("GOMEMLIMIT", "off")
	first := serve(t, "--dir", t.TempDir())
	second := serve(t, "--dir", t.TempDir(), "--join", first, "--memory", "64MiB")
	t.Setenv("KIVI_DB", scheme+first+","+second)
	tour(t)

	for _, destination := range []string{second, second, first} {
		if moved := decode[[]partitionReport](t, "move", "orders", "--to", destination); moved[0].Node != destination {
			t.Errorf("a move to %s gives %+v", destination, moved)
		}
	}
	if got := exits(t, exitOK, "query", "SELECT * FROM orders", "--format", "csv"); got != orders {
		t.Errorf("after the moves, the table is:\n%s", got)
	}
}

func TestCheckBackupAndRestore(t *testing.T) {
	enter(t)
	exits(t, exitOK, "import", "orders.csv")
	contains(t, exits(t, exitOK, "check"), "No damage in 1 partition")
	contains(t, exits(t, exitOK, "backup", "nightly"), "1 table")
	if again := decode[map[string]any](t, "backup", "nightly"); again["written"] != 0.0 || again["bytes"] == 0.0 {
		t.Errorf("the second backup reports %v", again)
	}
	contains(t, exits(t, exitFailure, "restore", "nightly", "--dir", "data"), "not empty")
	exits(t, exitOK, "restore", "nightly", "--dir", "copy")
	contains(t, exits(t, exitOK, "query", "SELECT sum(amount) FROM orders", "--db", "copy"), "7.85")

	segment := filepath.Join("data", "segments", "00000001.seg")
	if err := os.Truncate(segment, 100); err != nil {
		t.Fatal(err)
	}
	contains(t, exits(t, exitFailure, "check"), segment, "offset", "kivi restore")
}
