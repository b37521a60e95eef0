//go:build unix

package chaos

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
)

var soakTime = flag.Duration("soak", 0, "soak for so long; the default is one round")

const (
	// survivor is paused and cut off like any node, but killed only in the last round, since a restart would hide its leaks.
	survivor party = 0
	// leastJudged gives each quarter one of etcd's compactions.
	leastJudged = 20 * time.Minute
)

// soak is a run with imports, queries and backups, whose data stays the same size.
type soak struct {
	*run
	// db is one client for all rounds, so that what a connection leaks adds up too.
	db      *kivi.DB
	shelf   shelf
	vault   vault
	start   time.Time
	samples []sample
	// reported is when the last line of progress was printed.
	reported time.Time
}

func TestSoak(t *testing.T) {
	if deadline, set := t.Deadline(); set && time.Until(deadline) < *soakTime {
		t.Fatalf("a soak of %v would outlast the test's timeout; pass -timeout 0", *soakTime)
	}
	conduct(t, func(ctx context.Context, r *run) (err error) {
		s := &soak{run: r, start: time.Now()}
		r.spared, r.slowdown = []party{survivor}, 3
		s.shelf.dir = filepath.Join(r.dir, "clients")
		s.vault = vault{dir: s.shelf.dir, shelf: &s.shelf}
		if err := os.Mkdir(s.shelf.dir, 0o700); err != nil {
			return err
		}
		if s.db, err = r.dial(ctx, survivor); err != nil {
			return err
		}
		defer func() { _ = s.db.Close() }()
		return s.play(ctx)
	})
}

func (s *soak) play(ctx context.Context) error {
	isKillAll := func(k kind) bool { return k.name == killAll }
	first := s.process(survivor)
	for k := range deal(s.t, slices.DeleteFunc(slices.Clone(kinds), isKillAll)) {
		if err := s.measure(ctx); err != nil {
			return err
		}
		if time.Since(s.start) >= *soakTime {
			break
		}
		if err := s.round(ctx, k); err != nil {
			return err
		}
	}
	if s.process(survivor) != first {
		return fmt.Errorf("%v was restarted, which hides its leaks", survivor)
	}
	table, growth := judgeGrowth(s.samples)
	if s.t.Log(table); *soakTime < leastJudged {
		s.t.Logf("growth is judged only in a soak of %v or more", leastJudged)
	} else if growth != nil {
		return growth
	}
	// All that the survivor has must be on its disk, too.
	return s.round(ctx, kinds[slices.IndexFunc(kinds, isKillAll)])
}

func (s *soak) round(ctx context.Context, k kind) error {
	if err := s.run.round(ctx, k, s.addWork); err != nil {
		return err
	}
	if err := s.insist(ctx, "a read of the imports", func(ctx context.Context) error { return s.shelf.verify(ctx, s.db) }); err != nil {
		return fmt.Errorf("after fault %d, %s: %w", len(s.results), k.name, err)
	}
	if err := s.vault.verify(ctx, &s.ledger); err != nil {
		return fmt.Errorf("the backup of fault %d, %s: %w", len(s.results), k.name, err)
	}
	s.done.add("restores")
	return s.insist(ctx, "deleting the receipts", s.archive)
}

// addWork starts the soak's own workers, and holds the fault back until each has succeeded.
func (s *soak) addWork(ctx context.Context, l *load, dice *rand.Rand) error {
	before := map[string]int{imports: s.done.of(imports), queries: s.done.of(queries), backups: s.done.of(backups)}
	start := func(name string, pause time.Duration, step func(*worker, context.Context) error) {
		l.employ(ctx, name, &worker{home: clients, db: s.db}, dice, pause, step)
	}
	start("file import", time.Second, func(w *worker, ctx context.Context) error { return s.shelf.add(ctx, w) })
	start("query", 100*time.Millisecond, s.shelf.use((*worker).queryBatch))
	start("reshape of an import", 700*time.Millisecond, s.shelf.use((*worker).reshapeBatch))
	start("backup", time.Second, func(w *worker, ctx context.Context) error { return s.vault.backUp(ctx, w) })
	return eventually(ctx, "work before the fault", func(context.Context) error {
		for what, count := range before {
			if s.done.of(what) == count {
				return fmt.Errorf("there were no %s", what)
			}
		}
		return nil
	})
}

// archive deletes the receipts, which would otherwise grow with the run.
func (s *soak) archive(ctx context.Context) error {
	var block int64
	err := s.db.Run(ctx, strict, func(tx *kivi.Txn) (err error) {
		if block, err = get(tx.Get, blocks, 0); err != nil {
			return err
		}
		return tx.DeleteRange(receipts, nil, nil)
	})
	if err == nil {
		s.ledger.archive(block)
	}
	return err
}

// measure takes a sample while no load runs. Once a minute it prints it, and renews the profiles of this quarter.
func (s *soak) measure(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	elapsed, due := time.Since(s.start), time.Since(s.reported) >= time.Minute
	probe := func(dir string) Probe {
		if !due {
			return Probe{Dir: dir}
		}
		return Probe{dir, fmt.Sprintf("%s.quarter%d", dir, min(4*elapsed/max(*soakTime, 1), 3)+1)}
	}
	var now sample
	for _, node := range allNodes {
		if now[node], err = ask[Usage](ctx, s.process(node), "Measure", probe(s.dirOf(node))); err != nil {
			return fmt.Errorf("measuring %v: %w", node, err)
		}
	}
	if err := new(Child).Measure(probe(s.shelf.dir), &now[clients]); err != nil {
		return err
	}
	s.samples = append(s.samples, now)
	if s.note("usage: %.1f", now); due {
		s.reported = time.Now()
		s.t.Logf("%v, %d faults; heap, RSS, goroutines, files and disk of each node and the clients: %.1f", elapsed.Round(time.Second), len(s.results), now)
	}
	return nil
}
