package fuzz

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/kivi-engine/kivi/fuzz/internal/harness"
	"github.com/kivi-engine/kivi/fuzz/internal/model"
	"github.com/kivi-engine/kivi/fuzz/internal/script"
)

// runner plays one script on the engine and on the model, side by side.
type runner struct {
	ctx      context.Context
	config   script.Config
	harness  *harness.Harness
	model    *model.Model
	counters *counters

	// started is the time from which expiries are reckoned.
	started time.Time
	txns    map[string]*txn
	marks   map[string]bookmark
	// background is the step that runs in the background, or nil.
	background *backgroundStep
	// tempDir is a real directory for backups. The first backup creates it.
	tempDir string
}

// bookmark is a moment that a mark step has named, for an asof step to read.
type bookmark struct {
	time     time.Time
	snapshot *model.Snapshot
}

// failure is the step at which a script went wrong. The index after the last step means the audit that ends each run.
type failure struct {
	step  int
	cause error
}

// play returns nil if the script passes, or if ctx ends first.
func play(ctx context.Context, s *script.Script, counts *counters) *failure {
	step, err := watch(ctx, func(ctx context.Context, reached func(int) bool) (err error) {
		r := &runner{
			ctx: ctx, config: s.Config, harness: harness.New(s.Config), model: model.New(toleranceOf(s.Config)), counters: counts,
			started: time.Now(), txns: map[string]*txn{}, marks: map[string]bookmark{},
		}
		defer func() { err = cmp.Or(err, r.close()) }()
		if err := r.harness.Start(ctx); err != nil {
			return fmt.Errorf("%w: %w", errSetup, err)
		}
		for i := range s.Steps {
			if !reached(i) {
				return nil
			}
			if err := r.step(&s.Steps[i]); err != nil {
				return err
			}
			counts.operation(string(s.Steps[i].Verb))
		}
		reached(len(s.Steps))
		return r.finish()
	})
	if err == nil {
		return nil
	}
	return &failure{step, err}
}

func toleranceOf(c script.Config) model.Tolerance {
	// A transaction of this size goes to disk when others need the memory.
	const crowdedBytes = 128 << 10
	return model.Tolerance{SpillBytes: min(cmp.Or(c.SpillBytes, crowdedBytes), crowdedBytes), LimitedMemory: c.MemoryBytes != 0}
}

func (r *runner) step(s *script.Step) error {
	switch s.Verb {
	case script.Begin, script.Update, script.View, script.AsOf:
		return r.begin(s)
	case script.Create:
		return r.create(s)
	case script.Drop:
		return r.drop(r.model.Table(s.Table.ID))
	case script.Alter:
		return r.alter(s)
	case script.Load:
		return r.load(s)
	case script.Mark:
		r.bookmark(s.Mark)
		return nil
	case script.Flush, script.Compact, script.Split, script.Merge, script.Move:
		return r.maintenance(s)
	case script.Wait:
		return r.wait()
	case script.Reopen, script.Crash:
		return r.restart(s.Verb == script.Crash)
	case script.Stop:
		return r.stopNode(s)
	case script.Drain:
		return r.drainNode(s.Node)
	case script.Start:
		return r.startNode()
	case script.Check:
		return r.check()
	case script.Backup:
		return r.backup()
	default:
		return r.stepIn(r.txns[s.Txn], s)
	}
}

func (r *runner) stepIn(tx *txn, s *script.Step) error {
	if tx == nil {
		// Its AsOf was rightly refused, or its node was stopped.
		return nil
	}
	if s.Table != nil {
		if s = tx.restate(s, r.model); s == nil {
			r.counters.add("step skipped, for its schema", 1)
			return nil
		}
		if s.Table != r.model.Table(s.Table.ID) {
			r.counters.add("step under an old schema", 1)
		}
	}
	switch s.Verb {
	case script.Get, script.Lock:
		return r.get(tx, s)
	case script.Insert, script.Put, script.Delete:
		return r.write(tx, s)
	case script.Exec:
		return r.exec(tx, s)
	case script.Set:
		return r.set(tx, s)
	case script.Add:
		return r.add(tx, s)
	case script.DeleteRange:
		return r.deleteRange(tx, s)
	case script.Scan, script.Query:
		return r.read(tx, s)
	case script.Resume:
		return r.resume(tx)
	case script.Commit:
		return r.commit(tx)
	default:
		return r.rollback(tx)
	}
}

func (r *runner) bookmark(name string) {
	// Not every clock tells two instants of one millisecond apart.
	time.Sleep(time.Millisecond)
	r.marks[name] = bookmark{time.Now(), r.model.Now()}
	time.Sleep(time.Millisecond)
}

// finish checks what the steps have left open, and what they have stored.
func (r *runner) finish() error {
	if err := r.wait(); err != nil {
		return err
	}
	for _, tx := range r.open() {
		if err := r.rollback(tx); err != nil {
			return err
		}
	}
	return r.auditCopies()
}

func (r *runner) close() error {
	// Only a run that has failed or was stopped has anything left to wait for.
	_ = r.wait()
	r.abandonTxns()
	err := r.harness.Close()
	if r.tempDir != "" {
		err = errors.Join(err, os.RemoveAll(r.tempDir))
	}
	if err != nil {
		return fmt.Errorf("closing: %w", err)
	}
	return nil
}
