package harness

import (
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"runtime/pprof"
)

// Run prepares the data, measures the queries and prints a report. It fails if an answer is wrong, and returns the other results even then.
func Run(ctx context.Context, o Options, source Source, out io.Writer) (_ Report, err error) {
	if o.First && o.Nodes > 1 {
		return Report{}, errors.New("-first is for an embedded store, and not for -nodes")
	}
	if o.Dir == "" {
		if o.Dir, err = os.MkdirTemp("", "kivi-bench-"); err != nil {
			return Report{}, err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(o.Dir)) }()
	}
	data, fresh, err := prepare(ctx, o, source)
	if err != nil || o.answersOnly {
		return Report{}, err
	}
	if fresh && o.memoryMiB > 0 {
		// The peak of this process would be that of preparing the data.
		return Report{}, runAgain(ctx, o.Dir, out)
	}
	t := trial{Options: o, data: data, out: out}
	if o.front {
		return Report{}, t.compareFront(ctx)
	}
	if err := profiled(o.profile, func() error { return t.runAll(ctx) }); err != nil {
		return Report{}, err
	}
	return t.conclude(ctx)
}

// runAgain runs this command in a new process, on a directory that is prepared.
func runAgain(ctx context.Context, dir string, out io.Writer) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	child := exec.CommandContext(ctx, program, append([]string{"-dir", dir}, os.Args[1:]...)...)
	child.Stdout, child.Stderr = out, os.Stderr
	return child.Run()
}

// profiled calls work, and writes its profile unless the path is empty.
func profiled(path string, work func() error) error {
	if path == "" {
		return work()
	}
	profile, err := os.Create(path)
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(profile); err == nil {
		err = work()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, profile.Close())
}
