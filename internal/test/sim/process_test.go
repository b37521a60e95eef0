package sim

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/leader"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
)

const (
	logDir    = "log"
	flushTime = time.Second
)

// timing is that of a real cluster, but no copy is ever rebuilt elsewhere.
var timing = leader.Timing{Lease: 1500 * time.Millisecond, Beat: 200 * time.Millisecond, ReplaceAfter: time.Hour}

// process is a node in one of its incarnations. It puts the roles together as package node does.
type process struct {
	*world
	id          layout.NodeID
	incarnation layout.Incarnation
	name        hash
	ctx         context.Context
	stop        context.CancelFunc
	dead        bool

	fs        vfs.FS
	store     fakeStore
	layouts   *layout.Keeper
	manager   *txn.Manager
	candidate *leader.Candidate
	// calls has those that it waits for.
	calls map[*call]bool

	// mu guards missed and the store's flushed timestamp against the goroutines that a timer wakes, and not an event.
	mu sync.Mutex
	// missed has, for each node whose last ping failed, the join revision that it had then.
	missed map[layout.NodeID]layout.Revision
}

// start runs a node on what its last process has left on the disk.
func (w *world) start(id layout.NodeID) {
	p := &process{world: w, id: id, fs: vfs.NewMem(), store: fakeStore{rows: map[cell]chain{}}, calls: map[*call]bool{}, missed: map[layout.NodeID]layout.Revision{}}
	if last := w.processes[id]; last != nil {
		p.fs, p.store = last.fs, last.store.afterCrash()
	}
	files, err := wal.Open(p.fs, logDir)
	check.OK(w.t, err)
	p.incarnation = layout.Incarnation(files.Opening())
	p.name = w.seed.with(uint64(id)).with(uint64(p.incarnation))
	p.ctx, p.stop = context.WithCancel(context.Background())
	shared, silent := remoteMetadata{link{p, metadata}}, slog.New(slog.DiscardHandler)
	p.layouts = layout.NewKeeper(shared, func(*layout.Layout) {})
	p.manager = txn.NewManager(txn.Config{
		Roles: p, Node: id, Layouts: p.layouts, Unreachable: p.unreachable, Now: time.Now, Logger: silent,
		Log:       logger.New(logger.Config{Node: id, Incarnation: p.incarnation, Layouts: p.layouts, Files: files}),
		Conflicts: conflict.NewLocal(id, p.incarnation, p.layouts, 1<<20),
		Unflushed: p.unflushed, Writable: func() error { return nil }, SpillBytes: 1 << 20,
	})
	p.candidate = leader.New(leader.Config{
		Timing: timing, Node: id, Layouts: p.layouts, Shared: shared, Logs: p.manager.Logs(), Agreed: p.manager.Snapshots.AgreedTime, Snapshot: p.manager.Snapshot, Unreachable: p.unreachable, Now: time.Now, Logger: silent,
		StandaloneCeiling: func() mvcc.Timestamp { return 0 }, Apply: p.manager.Applier.Apply,
	})
	w.processes[id] = p
	go p.run()
}

// kill ends a process. Its goroutines wind down unheard, and write to a disk that nobody reads.
func (w *world) kill(p *process) {
	disk := vfs.NewMem()
	_, err := vfs.Clone(p.fs, disk, logDir, logDir)
	check.OK(w.t, err)
	p.dead, p.fs = true, disk
	p.manager.Fail(errDead)
	p.stop()
}

func (p *process) locked(act func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	act()
}

// rest pauses for about some time, and reports whether the process has lasted.
func (p *process) rest(d time.Duration, id hash) bool {
	id = id.with(uint64(p.now()))
	p.pause(id.about(d), id)
	return !p.dead
}

func (p *process) run() {
	for p.layouts.Current().Revision == 0 {
		if !p.rest(breakTime, p.name) {
			return
		}
		_, _ = p.layouts.Refresh(p.ctx)
	}
	go p.candidate.Run(p.ctx)
	go p.keepRecovered()
	go p.keepFlushing()
	go p.keepWatching()
	for _, n := range p.layouts.Current().Nodes {
		if n.ID != p.id {
			go p.keepPinging(n.ID)
		}
	}
	p.manager.Run(p.ctx, func() {})
}

// keepRecovered replays the logs each time that the node joins anew.
func (p *process) keepRecovered() {
	id := p.name.withText("recover")
	ctx := context.WithValue(p.ctx, callerKey{}, id)
	for p.rest(breakTime, id) {
		l := p.layouts.Current()
		if !p.recovering() || !l.Trusts(p.id, p.incarnation, l.Revision) {
			continue
		}
		if len(l.Tables()) > 0 && p.replay(ctx, id) != nil {
			continue
		}
		p.locked(func() { p.store.replayed = l.Node(p.id).JoinRevision })
	}
}

func (p *process) replay(ctx context.Context, id hash) error {
	err := p.manager.Session.Barrier(ctx)
	if p.pause(0, id); err != nil {
		return err
	}
	through := p.manager.Snapshot()
	err = p.manager.Logs().Replay(ctx, p.layouts.Current().Logs, p.store.flushed, through, p.restore)
	p.pause(0, id)
	return err
}

func (p *process) keepFlushing() {
	for p.rest(flushTime, p.name.withText("flush")) {
		if !p.recovering() {
			p.locked(func() { p.store.flushed = max(p.store.flushed, p.manager.Snapshot()) })
		}
	}
}

// keepWatching ends the calls to the nodes that go down.
func (p *process) keepWatching() {
	for last := p.layouts.Current(); ; {
		l, err := p.layouts.Await(p.ctx, func(l *layout.Layout) bool { return l != last })
		if err != nil {
			return
		}
		fell := func(id layout.NodeID) bool { return last.IsUp(id) && !l.IsUp(id) }
		for _, n := range l.Nodes {
			if n.ID != p.id && (fell(n.ID) || fell(p.id)) {
				p.abandon(p, n.ID)
			}
		}
		last = l
	}
}

func (p *process) keepPinging(id layout.NodeID) {
	for p.rest(timing.Beat*3/2, p.name.withText("ping").with(uint64(id))) {
		joined := p.layouts.Current().Node(id).JoinRevision
		ctx, cancel := context.WithTimeout(p.ctx, timing.Lease*2/3)
		err := link{p, id}.ping(ctx)
		if cancel(); p.dead {
			return
		}
		p.locked(func() {
			if p.missed[id] = joined; err == nil {
				delete(p.missed, id)
			}
		})
		if err != nil && !p.layouts.Current().IsUp(id) {
			p.abandon(p, id)
		}
	}
}

func (p *process) unreachable() []layout.NodeID {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.layouts.Current()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(p.missed)), func(id layout.NodeID) bool { return l.Node(id).JoinRevision != p.missed[id] })
}
