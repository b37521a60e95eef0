package crash

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi"
)

type outcome string

const (
	unknown outcome = "in doubt"
	done    outcome = "acknowledged"
	refused outcome = "refused"
)

// ledger is the table in which each commit leaves its number. The others must then agree with it.
const ledger = "ledger"

// action is a change of the schemas, a commit, or a load.
type action struct {
	// creates and drops name a table, an index as "table.index", or a column as "+column". Both together are a rename.
	creates, drops string
	number         int64
	edits          []edit
	// loads says that it has one edit, and leaves nothing in the ledger.
	loads bool
}

// edit writes every so many ids of a range.
type edit struct {
	table          string
	from, to, step int64
	how            how
}

type how int

const (
	puts how = iota
	deletes
	// erases deletes the whole range at once, before the other edits.
	erases
	// adds adds one to addsColumn, in rows that exist.
	adds
)

// addsColumn counts the adds to a row since it was put. The model has each as a plus sign after the row's text.
var addsColumn = kivi.Column{Name: "adds", Type: kivi.Int64, NotNull: true, Default: "0"}

const plus = "+"

func textOf(s kivi.Schema, row kivi.Row) string {
	if at := slices.Index(s.Columns, addsColumn); at >= 0 {
		return row.Text(1) + strings.Repeat(plus, int(row.Int64(at)))
	}
	return row.Text(1)
}

func (a *action) String() string {
	if a.edits == nil {
		return fmt.Sprintf("the creation or drop of %s%s", a.creates, a.drops)
	}
	return fmt.Sprint("commit ", a.number, " of ", a.edits)
}

// each visits the writes of single rows. The text of a delete is empty, and that of an add is plus.
func (a *action) each(visit func(table string, id int64, text string)) {
	if !a.loads {
		visit(ledger, a.number, "done")
	}
	for _, e := range a.edits {
		for id := e.from; id < e.to && e.how != erases; id += e.step {
			switch e.how {
			case deletes:
				visit(e.table, id, "")
			case adds:
				visit(e.table, id, plus)
			default:
				visit(e.table, id, a.text(id))
			}
		}
	}
}

func (a *action) text(id int64) string {
	return fmt.Sprintf("%d by %d%s", id, a.number, strings.Repeat(".", int(id%7)))
}

// outcomes returns the actions in order, and the last word on each.
func (j journal) outcomes() (actions []*action, outcomes map[*action]outcome) {
	outcomes = map[*action]outcome{}
	for _, e := range j {
		if e.kind != verdict {
			continue
		}
		if outcomes[e.action] == "" {
			actions = append(actions, e.action)
		}
		outcomes[e.action] = e.outcome
	}
	return actions, outcomes
}

// tables is the text of each id of each table. Indexes and added columns are there as tables without rows.
type tables map[string]map[int64]string

// shows reports whether an action has left its mark.
func (ts tables) shows(a *action) bool {
	switch {
	case a.loads:
		first := a.edits[0].from
		return slices.ContainsFunc(slices.Collect(maps.Values(ts)), func(rows map[int64]string) bool { return rows[first] == a.text(first) })
	case a.edits != nil:
		return ts[ledger][a.number] != ""
	case a.creates != "":
		return ts[a.creates] != nil
	default:
		return ts[a.drops] == nil
	}
}

func (ts tables) apply(a *action) {
	if a.creates != "" {
		ts[a.creates] = map[int64]string{}
		maps.Copy(ts[a.creates], ts[a.drops])
	}
	if delete(ts, a.drops); a.edits == nil {
		return
	}
	for _, e := range a.edits {
		maps.DeleteFunc(ts[e.table], func(id int64, _ string) bool { return e.how == erases && e.from <= id && id < e.to })
	}
	a.each(func(table string, id int64, text string) {
		if text == plus {
			text = ts[table][id] + plus
		}
		if delete(ts[table], id); text != "" && ts[table] != nil {
			ts[table][id] = text
		}
	})
}

// judge holds what a store has against what its user was told. An outcome that was unknown is fixed from then on.
func (w *world) judge(found tables) error {
	want := tables{}
	actions, outcomes := w.now().outcomes()
	for _, a := range actions {
		if outcomes[a] == unknown {
			if outcomes[a] = refused; found.shows(a) {
				outcomes[a] = done
			}
			w.note(event{kind: verdict, action: a, outcome: outcomes[a]})
		}
		if a.edits != nil && found.shows(a) != (outcomes[a] == done) {
			return fmt.Errorf("%v was %s, and its presence is %v", a, outcomes[a], found.shows(a))
		}
		if outcomes[a] == done {
			want.apply(a)
		}
	}
	if got, want := slices.Sorted(maps.Keys(found)), slices.Sorted(maps.Keys(want)); !slices.Equal(got, want) {
		return fmt.Errorf("the tables are %v, want %v", got, want)
	}
	for name, rows := range want {
		for _, id := range slices.AppendSeq(slices.Collect(maps.Keys(rows)), maps.Keys(found[name])) {
			if found[name][id] != rows[id] {
				return fmt.Errorf("table %s has %q for id %d, want %q", name, found[name][id], id, rows[id])
			}
		}
	}
	return nil
}

// readAll scans every table, and gets a few of the rows by key as well.
func readAll(ctx context.Context, db *kivi.DB) (found tables, err error) {
	schemas, err := db.Tables(ctx)
	if err != nil {
		return nil, err
	}
	err = db.View(ctx, func(tx *kivi.Txn) error {
		found = tables{}
		for _, s := range schemas {
			for _, c := range s.Columns[2:] {
				found["+"+c.Name] = map[int64]string{}
			}
			for _, x := range s.Indexes {
				found[s.Name+"."+x.Name] = map[int64]string{}
			}
			rows, err := tx.Scan(s.Name, kivi.Range{})
			if err != nil {
				return err
			}
			found[s.Name] = map[int64]string{}
			for last := int64(-1); rows.Next(); last = rows.Row().Int64(0) {
				if rows.Row().Int64(0) <= last {
					return fmt.Errorf("table %s gives id %d after %d", s.Name, rows.Row().Int64(0), last)
				}
				found[s.Name][rows.Row().Int64(0)] = textOf(s, rows.Row())
			}
			if err := rows.Err(); err != nil {
				return err
			}
			for id := int64(1); id < 120; id += 41 {
				row, err := tx.Get(s.Name, id)
				if text := found[s.Name][id]; err == nil && textOf(s, row) != text || err != nil && (text != "" || !errors.Is(err, kivi.ErrNotFound)) {
					return errors.Join(fmt.Errorf("a get of id %d of table %s differs from the scan", id, s.Name), err)
				}
			}
		}
		return nil
	})
	return found, err
}

// checkOwners checks that every node names the same one owner for each key of a table.
func (w *world) checkOwners(ctx context.Context, table string) error {
	var agreed []kivi.Partition
	for _, m := range w.members {
		partitions, err := m.db.Partitions(ctx, table)
		if err != nil {
			return err
		}
		var end []any
		for i := range partitions {
			p := &partitions[i]
			owned := slices.ContainsFunc(w.members, func(m *member) bool { return m.address == p.Node })
			if !owned || !reflect.DeepEqual(p.From, end) || p.To == nil != (i == len(partitions)-1) {
				return fmt.Errorf("the partitions of table %s are %v", table, partitions)
			}
			end, p.Rows, p.Bytes = p.To, 0, 0
		}
		if agreed != nil && !reflect.DeepEqual(partitions, agreed) {
			return fmt.Errorf("one node has table %s in %v, and the other in %v", table, agreed, partitions)
		}
		agreed = partitions
	}
	return nil
}

// verify starts what is not running, and checks all that a store promises after a fault.
func (w *world) verify(ctx context.Context) error {
	if err := w.start(ctx); err != nil {
		return fmt.Errorf("starting: %w", err)
	}
	// The commit below follows all others, so a read by the same node finds them too.
	reader := len(w.now()) % 2
	actions, outcomes := w.now().outcomes()
	schemas, err := w.on(reader).db.Tables(ctx)
	exists := func(name string) bool {
		return slices.ContainsFunc(schemas, func(s kivi.Schema) bool { return s.Name == name })
	}
	if err == nil && !exists(ledger) {
		if slices.ContainsFunc(actions, func(a *action) bool { return a.creates == ledger && outcomes[a] == done }) {
			return errors.New("the ledger is gone")
		}
		err = creating(ledger, reader)(ctx, w)
	}
	edits := []edit{}
	if exists("stock") {
		edits = append(edits, edit{"stock", 3, 120, 50, puts})
	}
	if err == nil {
		err = committing(reader, edits...)(ctx, w)
	}
	if err != nil {
		return fmt.Errorf("writing: %w", err)
	}
	found, err := readAll(ctx, w.on(reader).db)
	if err != nil {
		return fmt.Errorf("reading: %w", err)
	}
	if err := w.judge(found); err != nil {
		return err
	}
	for table := range found {
		if strings.Contains(table, "+") {
			continue
		}
		if err := w.checkOwners(ctx, table); err != nil {
			return err
		}
	}
	return checking(ctx, w)
}
