//go:build gms_pure_go

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"runtime/pprof"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/cgroup"
	"github.com/kivi-engine/kivi/internal/mysql/sqlserve"
	"github.com/kivi-engine/kivi/internal/tools/cli"
)

const (
	exitOK = iota
	exitFailure
	exitUsage
)

type flags struct {
	DB cli.Location `required:"" env:"KIVI_DB" placeholder:"DB" help:"A directory, or kivi://host:port[,host:port]."`
	cli.Access
	Listen      string   `default:"127.0.0.1:3306" placeholder:"ADDR" help:"Where MySQL clients connect. Any but a loopback address needs --certs and --credentials."`
	Certs       string   `placeholder:"DIR" help:"A node's directory from kivi certs. With it, every connection uses TLS."`
	Credentials string   `placeholder:"FILE" help:"A file from kivi credentials. With it, a client's password is its token."`
	Memory      cli.Size `default:"512MiB" placeholder:"SIZE" help:"The memory budget of the store, if the database is a directory. The limit on the memory of statements is derived from it."`
	CPUProfile  string   `name:"cpu-profile" hidden:""`
}

const description = "KiVi for MySQL's clients and drivers. The database is kivi; on loopback, root has no password.\n\n" +
	"Example:\n\n  kivi-sql --db data\n  mariadb -h 127.0.0.1 -u root kivi"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop, and a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

// run returns the exit code.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	var f flags
	helped := false
	parser := kong.Must(&f, kong.Name("kivi-sql"), kong.Description(description), kong.Writers(stdout, stderr),
		cli.FitMemoryFlag(cgroup.Own()), kong.Exit(func(int) { helped = true }))
	_, err := parser.Parse(args)
	if helped {
		return exitOK
	}
	if err != nil {
		fmt.Fprintf(stderr, "kivi-sql: %s; see kivi-sql --help\n", auth.Redact(err.Error()))
		return exitUsage
	}
	if err := f.serve(ctx, stdout, stderr); err != nil {
		fmt.Fprintln(stderr, "kivi-sql:", auth.Redact(err.Error()))
		return exitFailure
	}
	return exitOK
}

// limitMemory sets Go's soft limit, unless GOMEMLIMIT has, and returns the live heap at which statements are stopped.
// Both leave room under twice the budget: for the program itself, for garbage, and for the time that stopping takes.
func limitMemory(budget int64) (heapBytes int64) {
	const smallestBudget, slackBytes = 256 << 20, 128 << 20
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(min(2*max(budget, smallestBudget)-slackBytes, cgroup.Own().SoftLimit(0)))
	}
	return debug.SetMemoryLimit(-1) / 8 * 7
}

func (f flags) serve(ctx context.Context, stdout, stderr io.Writer) (err error) {
	options := sqlserve.Options{Listen: f.Listen, Certs: f.Certs, Credentials: f.Credentials, Logger: slog.New(slog.NewTextHandler(stderr, nil))}
	if _, err := options.Check(); err != nil {
		return err
	}
	options.HeapBytes = limitMemory(int64(f.Memory))
	db, err := f.Open(ctx, f.DB, engine.Options{MemoryBytes: int64(f.Memory), Logger: options.Logger})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if f.CPUProfile != "" {
		file, err := os.Create(f.CPUProfile)
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	server, err := sqlserve.Start(ctx, db, options)
	if err != nil {
		return err
	}
	fmt.Fprintln(stdout, "listening on", server.Addr())
	<-ctx.Done()
	return server.Close()
}
