package migrate_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/migrate"
)

// TestTranscripts plays the stories in testdata. Each starts with two real
// stores, a and b, and one empty partition on a. The story is the manager:
//
//	commit K V TS [NODE]   applies a write, or with V "-" a delete, to every copy or to one
//	stale K V TS           applies it to a, as a manager would that has not heard of the move
//	snapshot TS            says that all through TS is applied, and that nobody reads below it
//	attach K V TS          gives the write to a as a large commit
//	flush NODE
//	readmit NODE           takes it for down and lets it in again, so that it is recovering until "recover NODE"
//	record, dual-write, pin, copy, drain, flush-copy, switch   are the steps of a move to the other node
//	prepare, record-prepared   are the halves of record
//	end                    is what follows the last step, or any step of a move that is given up
//	restart NODE           loses its memory, and replays every commit so far
//	read K TS...           asks both nodes
func TestTranscripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		datadriven.RunTest(t, path, func(t *testing.T, data *datadriven.TestData) string {
			s := newStory(t)
			for line := range strings.Lines(data.Input) {
				command, _, _ := strings.Cut(line, "#")
				if words := strings.Fields(command); len(words) > 0 {
					if err := s.play(words[0], words[1:]); err != nil {
						s.say("%s: %v", words[0], err)
					}
				}
			}
			return s.out.String()
		})
	})
}

type story struct {
	*testing.T
	out     strings.Builder
	records layout.Records
	nodes   map[string]*actor
	table   *row.Format
	log     mvcc.Builder
	now     atomic.Uint64
	move    migrate.Steps
}

type actor struct {
	*migrate.Mover
	self     layout.NodeID
	layouts  *layout.Keeper
	settings config.Settings
	store    *store.Store
}

const movedPartition layout.PartitionID = 1

func nameOf(id layout.NodeID) string { return string(rune('a' + id - 1)) }

func newStory(t *testing.T) *story {
	s := &story{T: t, nodes: map[string]*actor{}}
	settings := func() config.Settings {
		settings, err := config.New("store", 0, 0, nil)
		check.OK(t, err)
		settings.FS = vfs.NewMem()
		return settings
	}
	// A third store lends its catalog to the layout, so that it outlasts restarts.
	keeper, err := store.Open(settings().Options)
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, keeper.Close()) })
	s.records = keeper.Catalog()
	table, err := schema.New("t", []schema.Column{{Name: "k", Type: value.Type{Kind: value.String}}, {Name: "v", Type: value.Type{Kind: value.String}}}, []string{"k"})
	check.OK(t, err)
	l, err := layout.NewKeeper(s.records, func(*layout.Layout) {}).Change(t.Context(), func(l *layout.Layout) (*layout.Layout, error) {
		return l.WithNode("a", "a").WithNode("b", "b").Registered(2, 1, false, 0).WithTable(table, 1, 0)
	})
	check.OK(t, err)
	s.table = l.Tables()[0].Format
	for _, n := range l.Nodes {
		s.start(n.ID, settings())
	}
	t.Cleanup(func() {
		for _, n := range s.nodes {
			s.stop(n)
		}
	})
	return s
}

func (s *story) start(id layout.NodeID, settings config.Settings) {
	opened, err := store.Open(settings.Options)
	check.OK(s, err)
	layouts := layout.NewKeeper(s.records, opened.SetLayout)
	n := &actor{migrate.New(id, opened.ForMoves(), layouts, s), id, layouts, settings, opened}
	n.OnRepeat(func(v mvcc.Version) {
		s.say("%s: %s@%v is a repeat, skipped", nameOf(id), key.Format(s.table.Table, v.Key), v.Commit)
	})
	s.nodes[nameOf(id)] = n
	opened.Start(id, layouts, s)
	check.OK(s, n.Recover(s.Context()))
	check.OK(s, opened.Replay(s.Context(), s.log.Writes))
	check.OK(s, opened.Recovered(s.Context(), layouts.Current().Node(id).JoinRevision, 0))
}

func (s *story) stop(n *actor) {
	n.Close()
	check.OK(s, n.store.Close())
}

func (s *story) say(format string, args ...any) { fmt.Fprintf(&s.out, format+"\n", args...) }

func (s *story) Snapshot() mvcc.Timestamp { return mvcc.Timestamp(s.now.Load()) }
func (*story) Time() mvcc.Timestamp       { return mvcc.At(time.Now()) }

func (s *story) Unread() (mvcc.Timestamp, mvcc.Gaps) { return s.Snapshot(), nil }
func (s *story) Announce(context.Context)            {}

func (s *story) Deliver(ctx context.Context, to layout.NodeID, m migrate.Message) (migrate.Receipt, error) {
	return s.nodes[nameOf(to)].Receive(ctx, m)
}

func (s *story) placed() (layout.Partition, layout.Revision) {
	l, err := layout.NewKeeper(s.records, func(*layout.Layout) {}).Refresh(s.Context())
	check.OK(s, err)
	return l.Tables()[0].Partitions[0], l.Revision
}

func (s *story) timestamp(word string) (ts mvcc.Timestamp) {
	_, err := fmt.Sscan(word, &ts)
	check.OK(s, err)
	return ts
}

func (s *story) write(args []string) mvcc.Writes {
	data := s.table.Set(s.table.Set(s.table.Start(nil, 0), 0, value.OfString(args[0])), 1, value.OfString(args[1]))
	w := mvcc.Write{Table: s.table.ID, Version: mvcc.Version{Key: s.table.AppendKey(nil, data), Commit: s.timestamp(args[2]), Row: data}}
	if args[1] == "-" {
		w.Row = nil
	}
	var one mvcc.Builder
	one.Add(w)
	s.log.Add(w)
	return one.Writes
}

func (s *story) play(command string, args []string) (err error) {
	ctx := s.Context()
	p, revision := s.placed()
	switch command {
	case "commit":
		writes := s.write(args)
		for _, id := range []layout.NodeID{p.Owner, p.Destination} {
			if id != 0 && err == nil && (len(args) == 3 || args[3] == nameOf(id)) {
				err = s.nodes[nameOf(id)].store.Apply(ctx, revision, writes)
			}
		}
	case "stale":
		err = s.nodes["a"].store.Apply(ctx, p.MoveRevision-1, s.write(args))
	case "attach":
		if err = s.nodes["a"].store.Stage(ctx, store.StageStep{ID: 1, Writes: s.write(args)}); err == nil {
			err = s.nodes["a"].store.Stage(ctx, store.StageStep{ID: 1, Parts: 1, Commit: s.timestamp(args[2]), Revision: revision})
		}
	case "readmit":
		n := s.nodes[args[0]]
		_, err = n.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
			return l.Registered(n.self, l.Node(n.self).Incarnation+1, false, 0), nil
		})
	case "recover":
		n := s.nodes[args[0]]
		err = n.store.Replay(ctx, s.log.Writes)
		check.OK(s, n.store.Recovered(s.Context(), n.layouts.Current().Node(n.self).JoinRevision, 0))
	case "prepare":
		s.move, err = s.nodes[nameOf(p.Owner)].Prepare(ctx, layout.Move{Partition: movedPartition, To: 3 - p.Owner})
	case "snapshot":
		s.now.Store(uint64(s.timestamp(args[0])))
	case "flush":
		err = s.nodes[args[0]].store.Flush(ctx)
	case "restart":
		n := s.nodes[args[0]]
		s.stop(n)
		s.start(n.self, n.settings)
	case "read":
		s.read(args[0], args[1:], revision)
	case "record":
		if s.move, err = s.nodes[nameOf(p.Owner)].Prepare(ctx, layout.Move{Partition: movedPartition, To: 3 - p.Owner}); err == nil {
			err = s.move.Run(ctx, "record-prepared")
		}
	case "end":
		s.say("switched: %v", s.move.End())
	default:
		err = s.move.Run(ctx, command)
	}
	return err
}

// read says what each node that takes the read gives at each snapshot.
func (s *story) read(k string, snapshots []string, revision layout.Revision) {
	for _, name := range []string{"a", "b"} {
		var answers []string
		for _, word := range snapshots {
			read := store.Read{Table: s.table.ID, View: layout.View{Snapshot: s.timestamp(word), Revision: revision}}
			data, err := s.nodes[name].store.Get(s.Context(), read, key.Append(nil, value.OfString(k)))
			switch {
			case err != nil && strings.Contains(err.Error(), "another node"):
			case err != nil:
				answers = append(answers, err.Error())
			case !data.Exists():
				answers = append(answers, "none@"+word)
			default:
				answers = append(answers, string(s.table.Value(data.Encoded(s.table), 1).Data)+"@"+word)
			}
		}
		if answers != nil {
			s.say("%s serves %s: %s", name, k, strings.Join(answers, " "))
		}
	}
}
