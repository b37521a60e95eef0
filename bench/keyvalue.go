package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/kivi-engine/kivi/bench/kv"
)

const keyValueRows = 3_000_000

// kvEngines is some key-value engines that have the same records, KiVi first.
type kvEngines struct {
	*workspace
	rows int
	// turn is how long an engine works at a time.
	turn    time.Duration
	engines []*kv.Process
}

func (s *workspace) startEngines(rows int, engines ...kv.Engine) (*kvEngines, error) {
	f := &kvEngines{workspace: s, rows: s.rows(rows), turn: s.shortened(time.Second)}
	for _, engine := range engines {
		if slices.Contains(s.without, engine) {
			continue
		}
		p, err := kv.Start(s.ctx, engine, s.path(engine.Short()))
		if err != nil {
			return nil, err
		}
		s.open, f.engines = append(s.open, p), append(f.engines, p)
	}
	return f, nil
}

// sides returns a side for each engine.
func (f *kvEngines) sides(work kv.Work, memoryBytes int64) (sides []side) {
	for _, p := range f.engines {
		request := kv.Request{Work: work, Rows: int64(f.rows), MemoryBytes: memoryBytes, Duration: f.turn}
		if f.profiles != "" {
			request.Profile = fmt.Sprintf("%s/%s-%s.pprof", f.profiles, p.Engine.Short(), work)
		}
		sides = append(sides, side{name: string(p.Engine), measure: func() (float64, error) { return p.Do(request) }})
	}
	return sides
}

// prepare has each engine do some steps once.
func (f *kvEngines) prepare(memoryBytes int64, steps ...kv.Work) (err error) {
	for i := 0; i < len(steps) && err == nil; i++ {
		_, err = f.measure(1, f.sides(steps[i], memoryBytes))
	}
	return err
}

// load makes two comparisons in the same runs: speed and bytes written.
func (f *kvEngines) load(rounds int) error {
	loads, bytes := f.sides(kv.Load, memoryBytes), f.sides(kv.Written, memoryBytes)
	var sides []side
	for i := range loads {
		sides = append(sides, loads[i], bytes[i])
	}
	figures, err := f.measure(rounds, sides)
	if err != nil {
		return err
	}
	speed := comparison{fmt.Sprintf("Load of %s rows in random key order", count(f.rows)), perSecond}
	written := comparison{fmt.Sprintf("Bytes written by the load of %s rows", count(f.rows)), megabytes}
	for first, g := range []comparison{speed, written} {
		var own []series
		for pair := range slices.Chunk(figures, 2) {
			own = append(own, pair[first])
		}
		f.report.add(g, own...)
	}
	return f.compareCold(comparison{fmt.Sprintf("Peak memory in the load of %s rows", count(f.rows)), mebibytes}, 1, f.sides(kv.Peak, 0)...)
}

func benchLoad(s *workspace) error {
	f, err := s.startEngines(keyValueRows, kv.KiVi, kv.PebbleV1, kv.PebbleV2)
	if err != nil {
		return err
	}
	return f.load(min(s.rounds, 3))
}

func benchLarge(s *workspace) error {
	f, err := s.startEngines(10*keyValueRows, kv.KiVi, kv.PebbleV1, kv.PebbleV2)
	if err != nil {
		return err
	}
	return f.load(1)
}

// benchDisk reads as many rows as benchLarge loads, with a tenth of their size for memory.
func benchDisk(s *workspace) error {
	f, err := s.startEngines(10*keyValueRows, kv.KiVi, kv.PebbleV1, kv.PebbleV2)
	if err == nil {
		err = f.prepare(memoryBytes, kv.Fill)
	}
	if err == nil {
		err = f.prepare(max(int64(f.rows)*kv.RecordBytes/10, 4<<20), kv.Ready)
	}
	if err != nil {
		return err
	}
	if err := s.compare(comparison{"Point read, data 10 times the budget", perSecond}, f.readsAfter(kv.Fetch)...); err != nil {
		return err
	}
	return s.compare(comparison{"The same, from the disk", perSecond}, f.readsAfter(kv.Evict)...)
}

// readsAfter does a step before each round of reads, so that the operating system's cache favours no side.
func (f *kvEngines) readsAfter(step kv.Work) []side {
	sides := f.sides(kv.Get, 0)
	for i, first := range f.sides(step, 0) {
		read := sides[i].measure
		sides[i].measure = func() (float64, error) {
			if _, err := first.measure(); err != nil {
				return 0, err
			}
			return read()
		}
	}
	return sides
}

// loadedEngines starts some engines, loads them in random order, and takes some more steps.
func (s *workspace) loadedEngines(engines []kv.Engine, steps ...kv.Work) (*kvEngines, error) {
	f, err := s.startEngines(keyValueRows, append([]kv.Engine{kv.KiVi}, engines...)...)
	if err != nil {
		return nil, err
	}
	return f, f.prepare(memoryBytes, append([]kv.Work{kv.Load}, steps...)...)
}

func benchReads(s *workspace) error {
	f, err := s.loadedEngines([]kv.Engine{kv.Bolt}, kv.Ready, kv.Warm)
	if err == nil {
		err = s.compare(comparison{"Warm point read, 2 threads", perSecond}, f.sides(kv.Get, 0)...)
	}
	if err != nil {
		return err
	}
	return s.compare(comparison{"Scan of 100 rows, 2 threads", perSecond}, f.sides(kv.Scan, 0)...)
}

func benchCommits(s *workspace) error {
	f, err := s.loadedEngines([]kv.Engine{kv.PebbleV1, kv.PebbleV2}, kv.Ready)
	if err != nil {
		return err
	}
	return s.compare(comparison{"Durable one-row commits, 64 writers", perSecond}, f.sides(kv.Commits, 0)...)
}

// benchYCSB compacts no store: each workload finds what the load and the earlier ones have left.
func benchYCSB(s *workspace) error {
	f, err := s.loadedEngines(kv.Peers, kv.Warm)
	if err != nil {
		return err
	}
	f.turn = s.shortened(s.ycsb) / time.Duration(s.rounds)
	// This is the order that the authors of YCSB give. The two that insert come last.
	for _, work := range []kv.Work{kv.YCSBA, kv.YCSBB, kv.YCSBC, kv.YCSBF, kv.YCSBD, kv.YCSBE} {
		turns, err := s.measure(s.rounds, f.sides(work, 0))
		if err != nil {
			return fmt.Errorf("YCSB %s: %w", work, err)
		}
		// A median would leave out the turns in which an engine stalls.
		for i, side := range turns {
			turns[i].figures = []float64{side.mean()}
		}
		s.report.add(comparison{"YCSB " + string(work), perSecond}, turns...)
	}
	return nil
}
