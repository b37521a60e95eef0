//go:build linux

// Command tenfold does the same work with some tables, partitions or clients and with ten
// times as many, and prints how the time and the memory of each step grow.
//
//	go -C bench run ./tenfold [-n 200] [tables] [partitions] [clients]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
)

const factor = 10

// dimension is something that there can be many of.
type dimension struct {
	name string
	// nodes is zero for an embedded store.
	nodes int
	run   func(t *trial, n int) error
}

func (d dimension) String() string {
	if d.nodes == 0 {
		return d.name + ", embedded"
	}
	return fmt.Sprintf("%s, on a cluster of %d", d.name, d.nodes)
}

var dimensions = []dimension{
	{"tables", 0, manyTables}, {"tables", 3, manyTables},
	{"partitions", 0, manyPartitions}, {"partitions", 3, manyPartitions},
	{"clients", 0, manyClients}, {"clients", 1, manyClients},
}

func main() {
	n := flag.Int("n", 200, "the smaller number of tables and of partitions, and ten times that of clients")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := compare(ctx, os.Stdout, *n, flag.Args())
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "tenfold:", err)
		os.Exit(1)
	}
}

func compare(ctx context.Context, out io.Writer, n int, names []string) error {
	if n < factor {
		return fmt.Errorf("-n must be at least %d", factor)
	}
	for _, name := range names {
		if !slices.ContainsFunc(dimensions, func(d dimension) bool { return d.name == name }) {
			return fmt.Errorf("%q is none of tables, partitions and clients", name)
		}
	}
	for _, d := range dimensions {
		if len(names) > 0 && !slices.Contains(names, d.name) {
			continue
		}
		few, err := d.measure(ctx, n)
		if err != nil {
			return err
		}
		many, err := d.measure(ctx, factor*n)
		if err != nil {
			return err
		}
		text := fmt.Sprintf("\n%v\n", d)
		for i, f := range few {
			text += fmt.Sprintf("  %-42s %9.1f %9.1f %-4s %5.1f×\n", f.name, f.value, many[i].value, f.unit, many[i].value/f.value)
		}
		if _, err := io.WriteString(out, text); err != nil {
			return err
		}
	}
	return nil
}

func (d dimension) measure(ctx context.Context, n int) ([]figure, error) {
	dir, err := os.MkdirTemp("", "kivi-tenfold")
	if err != nil {
		return nil, err
	}
	t := &trial{ctx: ctx, dir: dir, before: liveBytes()}
	if err = t.open(d.nodes); err == nil {
		err = d.run(t, n)
	}
	if err = errors.Join(err, t.close(), os.RemoveAll(dir)); err != nil {
		err = fmt.Errorf("%v, n = %d: %w", d, n, err)
	}
	return t.figures, err
}
