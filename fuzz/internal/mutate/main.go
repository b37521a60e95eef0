// Mutate proves that the fuzzer can fail. It builds kivi once as it is, and then once for each injected bug. Within a minute, kivi fuzz
// must pass the first build and catch the bug in each of the others. The source is never changed.
//
//	go run ./fuzz/internal/mutate [-v] [part of a bug's name]
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/fuzz"
)

const (
	// searchTime leaves the rest of timeLimit for shrinking.
	searchTime = 35 * time.Second
	timeLimit  = time.Minute
	// baselineTime is how long the build without a bug is fuzzed.
	baselineTime = 15 * time.Second
)

// trial is one call of the command.
type trial struct {
	root, tempDir string
	verbose       bool
}

func main() {
	verbose := flag.Bool("v", false, "print each finding, and its script")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, strings.Join(flag.Args(), " "), *verbose)
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "mutate:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, name string, verbose bool) (err error) {
	chosen := slices.DeleteFunc(slices.Clone(bugs), func(b bug) bool { return !strings.Contains(b.name, name) })
	if len(chosen) == 0 {
		return fmt.Errorf("no bug has %q in its name", name)
	}
	t := trial{verbose: verbose}
	if t.root, err = moduleRoot(ctx); err != nil {
		return err
	}
	if t.tempDir, err = os.MkdirTemp("", "kivi-mutate-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(t.tempDir)) }()
	if err := t.checkBaseline(ctx); err != nil {
		return fmt.Errorf("without a bug: %w", err)
	}
	missed := 0
	for _, b := range chosen {
		if err := t.catch(ctx, b); ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			fmt.Printf("%-40s FAILED: %v\n", b.name, err)
			missed++
		}
	}
	if missed > 0 {
		return fmt.Errorf("%d of %d bugs were not caught", missed, len(chosen))
	}
	return nil
}

func (t trial) checkBaseline(ctx context.Context) error {
	program, err := build(ctx, t.root, t.tempDir)
	if err != nil {
		return err
	}
	report, err := t.fuzz(ctx, program, baselineTime, false)
	if err != nil {
		return err
	}
	if report.Finding != nil {
		return report.Finding
	}
	fmt.Printf("%-40s passed %d operations\n", "no bug", report.Ops)
	return nil
}

func (t trial) catch(ctx context.Context, b bug) error {
	program, err := build(ctx, t.root, t.tempDir, b)
	if err != nil {
		return err
	}
	report, err := t.fuzz(ctx, program, searchTime, b.concurrent)
	if err != nil {
		return err
	}
	if report.Finding == nil {
		return fmt.Errorf("it survived %d operations", report.Ops)
	}
	evidence := "by its history"
	if script := report.Finding.Script; script != "" {
		evidence = fmt.Sprintf("shrunk to %d lines", strings.Count(script, "\n"))
	}
	fmt.Printf("%-40s caught in %4.1f s, after %6d operations, %s\n", b.name, report.Elapsed.Seconds(), report.Ops, evidence)
	if t.verbose {
		fmt.Println(report.Finding)
	}
	return nil
}

// fuzz runs the program as a user would, from the same seed each time.
func (t trial) fuzz(ctx context.Context, program string, duration time.Duration, concurrent bool) (report fuzz.Report, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	var stderr strings.Builder
	command := exec.CommandContext(ctx, program, "fuzz", "--json", "--seed=1", "--duration="+duration.String(), "--concurrent="+strconv.FormatBool(concurrent))
	// The scripts that kivi fuzz saves are removed with the temporary directory.
	command.Env, command.Stderr = append(os.Environ(), "TMPDIR="+t.tempDir, "TMP="+t.tempDir), &stderr
	// A finding makes it exit 1, so the report is what counts.
	out, err := command.Output()
	if json.Unmarshal(out, &report) != nil {
		return report, fmt.Errorf("no report within %v: %w\n%.2000s", timeLimit, err, &stderr)
	}
	return report, nil
}

func moduleRoot(ctx context.Context) (string, error) {
	out, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/kivi-engine/kivi").Output()
	if err != nil {
		return "", fmt.Errorf("finding the source: %w; run this inside the module", err)
	}
	return strings.TrimSpace(string(out)), nil
}

// inject returns the text of the bug's file, with the bug in it.
func (b bug) inject(root string) ([]byte, error) {
	text, err := os.ReadFile(filepath.Join(root, b.file))
	if err != nil {
		return nil, err
	}
	if count := strings.Count(string(text), b.right); count != 1 {
		return nil, fmt.Errorf("%s has %q %d times, not once; mend fuzz/internal/mutate/bugs.go", b.file, b.right, count)
	}
	return []byte(strings.Replace(string(text), b.right, b.wrong, 1)), nil
}

// build builds kivi in tempDir. Through an overlay, the compiler reads a mutated copy of each bug's file, so the source is not changed.
func build(ctx context.Context, root, tempDir string, injected ...bug) (program string, err error) {
	replaced := map[string]string{}
	for _, b := range injected {
		text, err := b.inject(root)
		if err != nil {
			return "", err
		}
		path := filepath.Join(tempDir, filepath.Base(b.file))
		if err := os.WriteFile(path, text, 0o600); err != nil {
			return "", err
		}
		replaced[filepath.Join(root, b.file)] = path
	}
	program, overlay := filepath.Join(tempDir, "kivi.exe"), filepath.Join(tempDir, "overlay.json")
	text, err := json.Marshal(map[string]map[string]string{"Replace": replaced})
	if err := errors.Join(err, os.WriteFile(overlay, text, 0o600)); err != nil {
		return "", err
	}
	// Leaving out the symbols halves the time to link.
	out, err := exec.CommandContext(ctx, "go", "build", "-C", root, "-overlay", overlay, "-ldflags", "-s -w", "-o", program, "./cmd/kivi").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building: %w\n%s", err, out)
	}
	return program, nil
}
