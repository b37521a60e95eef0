package main

// bug is one substitution in one file.
type bug struct {
	name string
	// file is relative to the root of the module, and has right exactly once.
	file, right, wrong string
	// concurrent asks the concurrent mode alone to catch it.
	concurrent bool
}

var bugs = []bug{
	{
		name: "visibility off by one", file: "btree/visible.go",
		right: "func(i int) bool { return l.Commit(i) > snapshot }",
		wrong: "func(i int) bool { return l.Commit(i) >= snapshot }",
	},
	{
		name: "tombstone collected early", file: "btree/builder.go",
		right: "if !b.pruner.drops(v.commit, replaced) {",
		wrong: "if !b.pruner.drops(v.commit, replaced) && !(v.deleted && v.stored) {",
	},
	{
		name: "version pruned across a snapshot", file: "btree/retention.go",
		right: "!p.Gaps.Cover(max(commit, p.GCWatermark), replaced)",
		wrong: "!p.Gaps.Contain(commit)",
	},
	{
		name: "another node's snapshot pruned", file: "internal/txn/sequencer/roles.go",
		right: "least.Gaps.Intersect(m.needs.Gaps)",
		wrong: "least.Gaps.Union(m.needs.Gaps)",
	},
	{
		name: "duplicate judged by key alone", file: "migrate/writes.go",
		right: "return p.Has(w.Key, w.Commit)",
		wrong: "found, err := p.Get(w.Key, mvcc.Latest); return found.Exists(), err",
	},
	{
		name: "lost dual write", file: "migrate/writes.go",
		right: " || p.Destination != 0 && !yield(p.Destination)",
		wrong: "",
	},
	{
		name: "key on the wrong side of a split", file: "btree/cut.go",
		right: "at, _ := l.Seek(k)",
		wrong: "at, found := l.Seek(k); if found { at = l.keyEnd(at) }",
	},
	{
		name: "skipped log sync", file: "internal/disk/wal/log.go",
		right: "err = l.active.SyncData()",
		wrong: "",
	},
	{
		name: "stale leaf statistics", file: "btree/delta.go",
		right: "e.stats[i].Add(e.table.Value(v.Row, i))",
		wrong: "_ = i",
	},
	{
		name: "default lost when a leaf is rewritten", file: "btree/builder.go",
		right: "b.table.Defaults(i, to-from)",
		wrong: "vector.AllNull(b.columns[i].Type, to-from)",
	},
	{
		name: "default missing from statistics", file: "btree/stats.go",
		right: "vector.StatsOf(table.Columns[i].DefaultValue())",
		wrong: "vector.StatsOf(value.Value{})",
	},
	{
		name: "missed write conflict", file: "internal/txn/conflict/manager.go",
		right: "claim.Snapshot, mvcc.Latest); commit != 0",
		wrong: "claim.Snapshot, mvcc.Latest); commit != 0 && span.Range != nil",
	},
	{
		name: "missed conflict of a large transaction", file: "internal/txn/conflict/fence.go",
		right: "suspect(v.Key)",
		wrong: "",
	},
	{
		name: "pruning forgets NULLs", file: "internal/query/expr/prune.go",
		right: "!op.not && s.HasNull",
		wrong: "!op.not && s.Min.IsNull()",
	},
	{
		name: "key filter on the kept side of a join", file: "operators/join.go",
		right: "j.dropsUnmatched() && !x.plan.NoKeyFilters",
		wrong: "!x.plan.NoKeyFilters",
	},
	{
		name: "join skips its residual condition", file: "operators/matcher.go",
		right: "m.residual != nil && len(m.rows) > 0",
		wrong: "m.residual != nil && len(m.rows) == 1",
	},
	{
		name: "full join drops unmatched build rows", file: "operators/join.go",
		right: "return j.Kind == plan.Full || j.BuildLeft && j.Kind != plan.Inner",
		wrong: "return j.Kind != plan.Full && j.BuildLeft && j.Kind != plan.Inner",
	},
	{
		name: "stale index entry", file: "internal/txn/writer.go",
		right: "err == nil && c.removed.Key != nil",
		wrong: "err == nil && c.removed.Key != nil && !c.added.Exclusive",
	},
	{
		name: "a dropped column's values come back", file: "internal/base/row/view.go",
		right: "v.prefix = v.prefix && t.Columns[i].Place() == i",
		wrong: "v.prefix = v.prefix && t.Columns[i].Type == stored.Columns[i].Type",
	},
	{
		name: "range delete lost in a move", file: "migrate/destination.go",
		right: "tree.WithRangeChanges(message.RangeChanges)",
		wrong: "tree",
	},
	{
		name: "load seen by an older snapshot", file: "btree/rangechanges.go",
		right: "loaded.Commit > snapshot && !r.Empty()",
		wrong: "false && !r.Empty()",
	},
	{
		name: "missed conflict of a range delete", file: "internal/txn/conflict/generations.go",
		right: "writer != txn && names.Contains([]byte(name))",
		wrong: "writer != txn && names.Empty()",
	},
	{
		name: "index build not retried, concurrently", file: "internal/txn/indexbuild.go", concurrent: true,
		right: "f.bytes, f.careful = f.bytes/4, true",
		wrong: "f.rest, f.more = next.rest, next.more",
	},
	{
		name: "changed row not skipped", file: "internal/txn/conflict/pick.go",
		right: "case written != 0 || conflictInRanges(blocked, span) != nil:",
		wrong: "case written != 0 && own || conflictInRanges(blocked, span) != nil:",
	},
	{
		name: "row claimed past the limit", file: "internal/txn/conflict/pick.go",
		right: "case !wanted:\n",
		wrong: "case !wanted: c.take(p, span)\n",
	},
	{
		name: "page of a unique index repeats a row", file: "range.go",
		right: "if !exact.Equal(scan.Range) {",
		wrong: "if !exact.Equal(scan.Range) && r.After == nil {",
	},
	{
		name: "add that a move applies twice", file: "internal/store/move.go",
		right: "s.set.adds.push(caughtUp.Table().ID, add)",
		wrong: "s.set.adds.push(caughtUp.Table().ID, add); add.Commit--; s.set.adds.push(caughtUp.Table().ID, add)",
	},
	{
		name: "add that a move leaves behind", file: "internal/store/move.go",
		right: "pinned.Adds.Add(add)",
		wrong: "_ = add",
	},
	{
		name: "add that passes a put or a delete", file: "internal/txn/conflict/adds.go",
		right: "return c.blame(v.Commit, span.Table, span.Key)",
		wrong: "",
	},
	{
		name: "add that overflows with another", file: "internal/txn/conflict/adds.go",
		right: "if other.By > a.Room {",
		wrong: "if false {",
	},
	{
		name: "add that a put undoes, concurrently", file: "internal/txn/conflict/manager.go", concurrent: true,
		right: "c.remember(generation, span, commit)",
		wrong: "if span.Add == nil { c.remember(generation, span, commit) }",
	},
	{
		name: "dead-key note that hides a new row", file: "internal/partition/deadkeys.go",
		right: "return without(note.keys, live), versions",
		wrong: "return without(note.keys, live[:0]), versions",
	},
	{
		name: "history leaf that serves the wrong snapshot", file: "btree/hot.go",
		right: "historyFirst(k, mvcc.Latest, snapshot+1)",
		wrong: "historyFirst(k, mvcc.Latest, snapshot)",
	},
	{
		name: "lost update, concurrently", file: "internal/txn/conflict/manager.go", concurrent: true,
		right: "claim.Snapshot, mvcc.Latest); commit != 0",
		wrong: "claim.Snapshot, mvcc.Latest); commit != 0 && span.Range != nil",
	},
	{
		name: "read past the snapshot, concurrently", file: "internal/partition/partition.go", concurrent: true,
		right: "c.Get(k, snapshot); v.Commit > cached.Commit",
		wrong: "c.Get(k, mvcc.Latest); v.Commit > cached.Commit",
	},
	{
		name: "skipped range check, concurrently", file: "internal/txn/conflict/validate.go", concurrent: true,
		right: "for span := range claim.Reads.All() {",
		wrong: "for span := range claim.Reads.All() { if span.Range != nil { continue }",
	},
	{
		name: "early unlock, concurrently", file: "internal/txn/conflict/locks.go", concurrent: true,
		right: "answer = c.locks.Ask(ask.Request)",
		wrong: "if ask.Request.Mode == lock.Shared { c.locks.Release(ask.Request.Txn) }; answer = c.locks.Ask(ask.Request)",
	},
}
