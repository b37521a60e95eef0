// Package conflict lets the first updater of a key win, validates reads, and keeps locks and the owners of rows. Each node has one
// [Manager], for the keys of its buckets. A commit takes its timestamp first and is then checked by each of the managers that it concerns,
// with no talk between them. If one refuses it, it is retracted at the others before its caller hears of that.
package conflict

import (
	"cmp"
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/txn/lock"
	"github.com/kivi-engine/kivi/lsmcache"
)

// Manager knows each key's last commit and its active writer: the first updater wins.
type Manager struct {
	// floor is the oldest snapshot that can be checked: commits at or below it may be forgotten.
	floor mvcc.Timestamp
	// commits holds keys without rows, oldest generation first.
	commits []*lsmcache.Cache
	// fresh is further commits, oldest first, that no check has needed yet. Most never are.
	fresh   []*freshKeys
	limit   int64
	writers map[string]ID
	held    map[ID][]string
	// fences has the ranges of the large transactions that are about to commit, and spans the commits known only by range.
	fences map[ID]Bounds
	spans  []span
	// void has the commits that were noted, and then retracted.
	void map[mvcc.Timestamp]bool
	// blamed counts the refusals that each commit has caused.
	blamed map[mvcc.Timestamp]int64
	tally  Tally
	// stamps is in the order of the commits.
	stamps []stamp
	locks  lock.Table[ID]
	owners owners

	name  []byte
	found []mvcc.Version
}

// NewManager remembers commits in about so much memory.
func NewManager(memoryBytes int64) *Manager {
	c := &Manager{
		limit: memoryBytes, writers: map[string]ID{}, held: map[ID][]string{}, fences: map[ID]Bounds{},
		void: map[mvcc.Timestamp]bool{}, blamed: map[mvcc.Timestamp]int64{}, owners: newDeeds(),
	}
	c.locks.Barred = c.promised
	return c
}

func (c *Manager) check(claim Claim) *Conflict {
	if claim.Snapshot < c.floor {
		return &Conflict{}
	}
	unseen, barred := c.unseen(claim.Snapshot), c.barred(claim.Txn, claim.Snapshot)
	if len(unseen) == 0 && len(c.writers) == 0 && len(barred) == 0 {
		return c.checkLocks(claim)
	}
	for w := range claim.Keys.All() {
		if conflict := cmp.Or(among(barred, w), c.claimed(claim.Txn, w)); conflict != nil {
			return conflict
		}
		if k, commit := c.written(unseen, w, claim.Snapshot, mvcc.Latest); commit != 0 {
			return c.blame(commit, w.Table, k)
		}
	}
	return c.checkLocks(claim)
}

// Claim makes a transaction the active writer of all the keys, or of none.
func (c *Manager) Claim(claim Claim) *Conflict {
	if conflict := cmp.Or(c.check(claim), c.awaited(claim)); conflict != nil {
		c.tally.Refused++
		return conflict
	}
	for w := range claim.Keys.All() {
		name := string(c.nameOf(w.Table, w.Key))
		if _, claimed := c.writers[name]; !claimed {
			c.writers[name], c.held[claim.Txn] = claim.Txn, append(c.held[claim.Txn], name)
		}
	}
	return nil
}

// Commit checks the keys, and notes a commit of them and of the transaction's
// earlier claims. It releases those, and its locks, either way: the snapshot can't pass the
// timestamp before the writes are applied, so the timestamp guards them from here on.
func (c *Manager) Commit(claim Claim) *Conflict {
	defer c.Release(claim.Txn)
	// Commits arrive out of order. One that has read nothing must not slip in under a later one that has.
	commit := claim.Commit
	claim.Snapshot = min(claim.Snapshot, commit-1)
	conflict := c.check(claim)
	if conflict == nil {
		conflict = c.validate(claim)
	}
	if conflict != nil {
		c.tally.Refused++
		return conflict
	}
	if conflict := c.late(claim); conflict != nil {
		return conflict
	}
	c.convey(claim)
	// If this check has had to look its keys up, so will the next, and the list of fresh keys would be a detour.
	var generation *lsmcache.Cache
	if len(c.indexedAbove(claim.Snapshot)) > 0 {
		generation = c.current()
	}
	for w := range claim.Keys.All() {
		if w.Range != nil {
			keys := key.Range{From: slices.Clone(w.Range.From), To: slices.Clone(w.Range.To)}
			c.spans = append(c.spans, span{bounds: Bounds{w.Table: keys}, commit: commit})
		} else {
			c.note(generation, w.Table, w.Key, commit)
		}
	}
	for _, name := range c.held[claim.Txn] {
		table, k := splitName([]byte(name))
		c.note(generation, table, k, commit)
	}
	if n := len(c.fresh); n > 0 && int64((n-1)*freshBytes+len(c.fresh[n-1].Writes)) > c.limit/generations {
		c.index()
	}
	if bounds := c.fences[claim.Txn]; bounds != nil {
		c.spans = append(c.spans, span{bounds: bounds, commit: commit})
	}
	return nil
}

// Retract takes back a commit that has passed here, and will not be made.
func (c *Manager) Retract(commit mvcc.Timestamp) {
	if commit > c.floor {
		c.void[commit] = true
	}
	c.tally.Spurious += c.blamed[commit]
	delete(c.blamed, commit)
	c.stamps = slices.Delete(c.stamps, c.stampsAbove(commit-1), c.stampsAbove(commit))
	c.spans = slices.DeleteFunc(c.spans, func(s span) bool { return s.commit == commit && !s.blurred })
}

func (c *Manager) forgetVoid(through mvcc.Timestamp) {
	maps.DeleteFunc(c.void, func(commit mvcc.Timestamp, _ bool) bool { return commit <= through })
	maps.DeleteFunc(c.blamed, func(commit mvcc.Timestamp, _ int64) bool { return commit <= through })
}

// Release ends a transaction's claims and locks.
func (c *Manager) Release(txn ID) {
	if txn == (ID{}) {
		return
	}
	c.locks.Release(txn)
	for _, name := range c.held[txn] {
		delete(c.writers, name)
	}
	delete(c.held, txn)
	delete(c.fences, txn)
}

// ReleaseAll is Release for the transactions that match.
func (c *Manager) ReleaseAll(ended func(ID) bool) {
	c.locks.ReleaseAll(ended)
	for txn := range maps.Keys(c.held) {
		if ended(txn) {
			c.Release(txn)
		}
	}
	maps.DeleteFunc(c.fences, func(txn ID, _ Bounds) bool { return ended(txn) })
}

// Forget drops the generations that no snapshot at or above oldest can conflict with.
func (c *Manager) Forget(oldest mvcc.Timestamp) {
	c.forgetVoid(oldest)
	for len(c.commits) > 0 && c.commits[0].Newest() <= oldest {
		c.floor, c.commits[0] = max(c.floor, c.commits[0].Newest()), nil
		c.commits = c.commits[1:]
	}
	for len(c.fresh) > 0 && c.fresh[0].newest <= oldest {
		c.floor, c.fresh[0] = max(c.floor, c.fresh[0].newest), nil
		c.fresh = c.fresh[1:]
	}
	c.spans = slices.DeleteFunc(c.spans, func(s span) bool {
		if s.commit <= oldest {
			c.floor = max(c.floor, s.commit)
		}
		return s.commit <= oldest
	})
}
