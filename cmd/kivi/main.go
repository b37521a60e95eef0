// Kivi is the command line of the KiVi storage engine. It runs a node, imports and queries tables, and splits, merges and moves their
// partitions.
//
// It holds only flags and printing. See docs/command-line.md, or kivi --help.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/tools/cli"
)

const (
	exitOK      = 0
	exitFailure = 1
	exitUsage   = 2
)

type commands struct {
	Demo        demoCommand        `cmd:"" help:"Load a file on two nodes, then split and move it under live transactions."`
	Serve       serveCommand       `cmd:"" help:"Run a node of a cluster."`
	Nodes       nodesCommand       `cmd:"" help:"Show the nodes of a cluster, and any missing nodes or copies."`
	Drain       drainCommand       `cmd:"" help:"Empty a node, so that it can be switched off."`
	Balancer    balancerCommand    `cmd:"" help:"Show, pause or resume the balancer."`
	LocalNodes  localNodesCommand  `cmd:"" help:"Start and stop nodes on this machine, for the balancer."`
	Certs       certsCommand       `cmd:"" help:"Make the certificates of a cluster's nodes."`
	Credentials credentialsCommand `cmd:"" help:"Make, list and revoke the tokens of clients."`
	Import      importCommand      `cmd:"" help:"Load a CSV, JSON, Parquet or Arrow file into a table."`
	Query       queryCommand       `cmd:"" help:"Run a SELECT and write its result, or give a prompt."`
	Exec        execCommand        `cmd:"" help:"Run statements that write or define tables, or give a prompt that can."`
	Tables      tablesCommand      `cmd:"" help:"List the tables, with their columns, indexes and expiry."`
	Partitions  partitionsCommand  `cmd:"" help:"List the partitions of a table."`
	Split       splitCommand       `cmd:"" help:"Split a partition in two."`
	Merge       mergeCommand       `cmd:"" help:"Merge a partition with its right neighbour."`
	Move        moveCommand        `cmd:"" help:"Move a partition to another node."`
	Compact     compactCommand     `cmd:"" help:"Drop old versions and give their space back."`
	Bench       benchCommand       `cmd:"" help:"Measure splits, moves, YCSB, TPC-C or a cluster that grows and shrinks."`
	Fuzz        fuzzCommand        `cmd:"" help:"Look for wrong answers with random transactions, splits, moves and crashes."`
	Check       checkCommand       `cmd:"" help:"Verify every checksum and tree."`
	Backup      backupCommand      `cmd:"" help:"Copy a snapshot of every table to a directory."`
	Restore     restoreCommand     `cmd:"" help:"Make a store from a backup."`
	Completion  completionCommand  `cmd:"" help:"Print a script that makes a shell complete commands and flags."`
	Version     versionCommand     `cmd:"" help:"Print the release, and the versions of the stored format and the protocol."`
}

var description = "KiVi is a relational key-value storage engine.\n\n" + examples(
	"kivi demo",
	"kivi import orders.csv --db data",
	`kivi query "SELECT count(*) FROM orders" --db data`,
)

// examples formats commands for a help page.
func examples(lines ...string) string { return "Examples:\n\n  " + strings.Join(lines, "\n  ") }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop, and a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	// A closed pipe becomes an error, so that kivi demo | head still cleans up.
	signal.Ignore(syscall.SIGPIPE)
	cli.LimitMemory(0)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// run carries out one command line, and returns its exit code.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	helped := false
	parser := kong.Must(&commands{}, kong.Name("kivi"), kong.Description(description), kong.Writers(stdout, stderr), cli.FitMemoryFlag(cgroup.Own()),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}), kong.Exit(func(int) { helped = true }))
	c := &console{stdin: stdin, stdout: stdout, stderr: stderr}
	switch {
	case len(args) == 0:
		parser.Stdout = stderr
		_, _ = parser.Parse([]string{"--help"})
		return exitUsage
	case args[0] == completeWord:
		for _, word := range completions(parser.Model.Node, args[1:]) {
			fmt.Fprintln(stdout, word)
		}
		return exitOK
	case args[0] == "help":
		args = append(args[1:len(args):len(args)], "--help")
	}
	parsed, err := parser.Parse(args)
	if helped {
		return exitOK
	}
	if err != nil {
		c.printError(fmt.Sprintf("%v; see %s --help", err, commandOf(err)))
		return exitUsage
	}

	parsed.BindTo(ctx, (*context.Context)(nil))
	err = runParsed(parsed, c)
	c.endProgress()
	switch {
	case err == nil:
		return exitOK
	case isClosedPipe(err):
		// The reader has seen all that it wants.
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		c.printError(strings.ReplaceAll(err.Error(), context.Canceled.Error(), "interrupted"))
	default:
		c.printError(err.Error() + remedy(err))
	}
	return exitFailure
}

// remedy returns advice for an error that comes from a layer which knows nothing of commands and flags.
func remedy(err error) string {
	switch {
	case errors.Is(err, errs.ErrNoTable):
		return "; kivi tables lists them"
	case errors.Is(err, syscall.EADDRINUSE):
		return "; stop what listens there, or give another port"
	case errors.Is(err, errs.ErrDenied) && strings.HasSuffix(err.Error(), " right"):
		return "; kivi credentials add makes a token with more"
	default:
		return ""
	}
}

// isClosedPipe tells a closed output from a lost connection, which gives the same errno.
func isClosedPipe(err error) bool {
	file, ok := errors.AsType[*fs.PathError](err)
	return ok && errors.Is(file.Err, syscall.EPIPE)
}

func runParsed(parsed *kong.Context, c *console) (err error) {
	defer errs.Recover(&err)
	return parsed.Run(c)
}

// commandOf returns as much of the command as was understood before a usage error.
func commandOf(err error) string {
	if usage, ok := errors.AsType[*kong.ParseError](err); ok && usage.Context != nil && usage.Context.Selected() != nil {
		return "kivi " + usage.Context.Selected().Path()
	}
	return "kivi"
}
