// Package logger makes commits durable on several nodes. A node sends each group of commits to every replica of its log, itself among them.
// To stop a node that is thought dead, the leader seals its log at the replicas that are up, and so learns where the log ends. [Logger] is
// one replica, and [Logs] seals, replays and searches logs across their replicas.
package logger

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/internal/disk/wal"
)

// Replica is a node's logger, as the writer of a log and the leader call it.
type Replica interface {
	// Append returns once a record is durable. It may be repeated. After errs.ErrFenced the log takes no more records.
	Append(ctx context.Context, r Record) error
	// Seal makes the replica refuse a log's records from now on, and returns where its copy of the log ends.
	Seal(ctx context.Context, log mvcc.LogID) (wal.Tail, error)
	Read(ctx context.Context, at wal.Position, wanted wal.Wanted) (wal.Page, error)
	Find(ctx context.Context, ticket mvcc.Ticket) (wal.Search, error)
}

// Record is a group of commits.
type Record struct {
	Log mvcc.LogID `cbor:"1,keyasint,omitempty"`
	// Revision is a layout revision in which the log exists.
	Revision layout.Revision `cbor:"2,keyasint,omitempty"`
	// The rest is as in a wal.Group.
	Visible mvcc.Timestamp `cbor:"3,keyasint,omitempty"`
	Newest  mvcc.Timestamp `cbor:"4,keyasint"`
	Writes  []mvcc.Writes  `cbor:"5,keyasint,omitempty"`
	Tickets mvcc.Writes    `cbor:"6,keyasint,omitempty"`
	Large   []Large        `cbor:"7,keyasint,omitempty"`
}

// Large is a commit whose writes are in a sorted run that every replica has made durable.
type Large struct {
	ID     sortedrun.ID   `cbor:"1,keyasint"`
	Commit mvcc.Timestamp `cbor:"2,keyasint"`
	// Run is set only on the node that makes the commit. The other replicas find their copy by ID.
	Run *sortedrun.File `cbor:"-"`
}

// Check reports whether a record from the network is well formed.
func (r *Record) Check() error {
	err := r.Tickets.Check()
	for i := 0; i < len(r.Writes) && err == nil; i++ {
		err = r.Writes[i].Check()
	}
	return err
}

var errSealed = fmt.Errorf("%w: its log is sealed", errs.ErrFenced)

// Config is what a logger works with.
type Config struct {
	Node        layout.NodeID
	Incarnation layout.Incarnation
	Layouts     *layout.Keeper
	Files       *wal.Log
	// Run returns a reference to the durable copy of another node's run, which the caller releases, or nil.
	Run func(sortedrun.ID) *sortedrun.File
}

// Logger is the Replica on this node. It is safe for many goroutines.
type Logger struct {
	Config
	// mu is held for reading by the appends that are under way, so that a seal waits for them.
	mu sync.RWMutex
	// sealed need not be durable, because a node accepts only logs that were opened in its present incarnation.
	sealed map[mvcc.LogID]bool
}

// New returns the logger of a node.
func New(config Config) *Logger { return &Logger{Config: config, sealed: map[mvcc.LogID]bool{}} }

// Unsealed runs write unless a log is sealed, and keeps it from being sealed meanwhile.
func (g *Logger) Unsealed(id mvcc.LogID, write func() error) error {
	g.mu.RLock()
	defer g.mu.RUnlock()
	l := g.Layouts.Current()
	if log, known := l.Log(id); !known || log.Closed || g.sealed[id] || !l.Trusts(g.Node, g.Incarnation, log.Opened) {
		return errSealed
	}
	return write()
}

// Append implements Replica.
func (g *Logger) Append(ctx context.Context, r Record) error {
	if _, err := g.Layouts.Reach(ctx, r.Revision); err != nil {
		return err
	}
	group := wal.Group{Log: r.Log, Visible: r.Visible, Newest: r.Newest, Writes: r.Writes, Tickets: r.Tickets}
	for _, large := range r.Large {
		if large.Run == nil {
			if large.Run = g.Run(large.ID); large.Run == nil {
				return fmt.Errorf("%w: a replica of its log has lost the copy of a large transaction", errs.ErrFenced)
			}
			defer large.Run.Release()
		}
		group.Staged = append(group.Staged, wal.Staged{Run: large.Run, Commit: large.Commit})
	}
	return g.Unsealed(r.Log, func() error { return g.Files.Append(group) })
}

// Seal implements Replica.
func (g *Logger) Seal(_ context.Context, id mvcc.LogID) (wal.Tail, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	l := g.Layouts.Current()
	closed := func(id mvcc.LogID) bool {
		log, known := l.Log(id)
		return log.Closed || !known && id <= l.LastLog
	}
	// A closed log needs no entry: a leader that still tries to seal it can no longer change the layout.
	maps.DeleteFunc(g.sealed, func(id mvcc.LogID, _ bool) bool { return closed(id) })
	g.Files.Forget(closed)
	g.sealed[id] = true
	tail, err := g.Files.Tail(id)
	tail.Reopened = g.reopened(id)
	return tail, err
}

func (g *Logger) reopened(id mvcc.LogID) bool {
	l := g.Layouts.Current()
	log, known := l.Log(id)
	return !known || !l.Trusts(g.Node, g.Incarnation, log.Opened)
}

// Read implements Replica.
func (g *Logger) Read(_ context.Context, at wal.Position, wanted wal.Wanted) (wal.Page, error) {
	page, err := g.Files.Read(at, wanted)
	page.Reopened = slices.DeleteFunc(slices.Sorted(maps.Keys(wanted.Through)), func(id mvcc.LogID) bool { return !g.reopened(id) })
	return page, err
}

// Find implements Replica.
func (g *Logger) Find(_ context.Context, ticket mvcc.Ticket) (wal.Search, error) {
	return g.Files.Find(ticket)
}
