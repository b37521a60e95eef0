//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/loadstats"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/server"
)

type figure struct {
	name, unit string
	value      float64
}

// trial is a new database, and what has been measured on it.
type trial struct {
	ctx     context.Context
	dir     string
	db      *kivi.DB
	nodes   []*server.Node
	before  uint64
	figures []figure
	// err is the error of the first step that failed. Later steps are skipped.
	err error
}

func (t *trial) open(nodes int) (err error) {
	if nodes == 0 {
		t.db, err = engine.Open(t.dir, engine.Options{})
		return err
	}
	for join := ""; len(t.nodes) < nodes; {
		n, err := server.Start(t.ctx, server.Options{Dir: filepath.Join(t.dir, fmt.Sprint(len(t.nodes))), Listen: "127.0.0.1:0", Join: join})
		if err != nil {
			return err
		}
		t.nodes, t.db, join = append(t.nodes, n), n.DB(), n.Addr()
	}
	// It would merge the small partitions.
	return t.db.PauseBalancer(t.ctx, true)
}

func (t *trial) close() (err error) {
	if t.nodes == nil && t.db != nil {
		return t.db.Close()
	}
	for _, n := range slices.Backward(t.nodes) {
		err = errors.Join(err, n.Close())
	}
	return err
}

// time measures so many calls of a step.
func (t *trial) time(name string, calls int, step func(i int) error) {
	start := time.Now()
	for i := 0; i < calls && t.err == nil; i++ {
		if err := step(i); err != nil {
			t.err = fmt.Errorf("%s: %w", name, err)
		}
	}
	t.figures = append(t.figures, figure{name, "ms", time.Since(start).Seconds() * 1000})
}

func liveBytes() uint64 {
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.HeapAlloc + m.StackInuse
}

func (t *trial) memory() {
	t.figures = append(t.figures, figure{"Live memory", "MiB", (float64(liveBytes()) - float64(t.before)) / (1 << 20)})
}

// rest measures what it costs to have the data, and to open it again.
func (t *trial) rest() error {
	const idle = 2 * time.Second
	t.memory()
	t.time("Compact", 1, func(int) error { return t.db.Compact(t.ctx) })
	before := loadstats.ProcessTime()
	t.err = errors.Join(t.err, wait.Sleep(t.ctx, idle))
	t.figures = append(t.figures, figure{"Processor time in an idle second", "ms", 1000 * float64(loadstats.ProcessTime()-before) / float64(idle)})
	if t.nodes == nil {
		t.time("Close and open", 1, func(int) error { return errors.Join(t.close(), t.open(0)) })
	}
	return t.err
}
