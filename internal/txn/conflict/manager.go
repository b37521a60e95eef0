// Package conflict decides which transactions may commit. The first updater of a key wins, and reads are validated against later writes.
// The package also keeps the locks, the turns of transactions that are retried, and the records of which node owns a row.
//
// Keys are hashed to buckets, and each node has one [Manager] for its buckets. A commit takes its timestamp first. Then every manager that
// has one of its keys checks it, independently of the others. If one manager refuses the commit, it is retracted at the others before its
// caller gets the error. Start at [Manager.Commit].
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

// Manager knows each key's last commit and its active writer. It does no I/O and has no mutex: see Local.
type Manager struct {
	// floor is the oldest snapshot that can be checked: commits at or below it may be forgotten.
	floor mvcc.Timestamp
	// commits holds the committed keys, with adds but without rows, in generations from the oldest to the newest.
	commits []*lsmcache.Cache
	// unindexed has further committed keys, oldest first, that no check has had to look up yet. Most never are.
	unindexed []*keyList
	limit     int64
	summary   writeSummary
	// writers has the transaction that has claimed each key, and claimsOf is its inverse.
	writers  map[string]ID
	claimsOf map[ID][]string
	// fences has the ranges of the large transactions that are about to commit.
	fences       map[ID]Bounds
	rangeCommits []rangeCommit
	// retracted has the commits that passed here and were then refused elsewhere.
	retracted map[mvcc.Timestamp]bool
	// blamed counts the refusals that each commit has caused.
	blamed map[mvcc.Timestamp]int64
	tally  Tally
	// validated is sorted by commit timestamp.
	validated []validatedReads
	locks     lock.Table[ID]
	turns     turnTable
	owners    ownerTable

	// These are buffers that calls reuse.
	amounts []mvcc.Amount
	name    []byte
	found   []mvcc.Version
}

// NewManager returns a manager that remembers commits in about memoryBytes.
func NewManager(memoryBytes int64) *Manager {
	c := &Manager{
		limit: memoryBytes, writers: map[string]ID{}, claimsOf: map[ID][]string{}, fences: map[ID]Bounds{},
		retracted: map[mvcc.Timestamp]bool{}, blamed: map[mvcc.Timestamp]int64{}, owners: newOwnerTable(),
	}
	c.turns.byTxn = map[ID]*turn{}
	c.locks.Blocked = func(txn ID, span lock.Span) bool {
		_, reserved := c.turnAgainst(txn, false, span)
		return reserved || c.claimedOrFenced(txn, span)
	}
	return c
}

func (c *Manager) check(claim Claim) *Conflict {
	if claim.Snapshot < c.floor {
		return &Conflict{}
	}
	unseen, blocked := c.unseen(claim.Snapshot), c.blockedRanges(claim.Txn, claim.Snapshot)
	if len(unseen) == 0 && len(c.writers) == 0 && len(blocked) == 0 {
		return cmp.Or(c.checkTurns(claim), c.checkLocks(claim))
	}
	for span := range claim.Keys.All() {
		if conflict := cmp.Or(conflictInRanges(blocked, span), c.claimed(claim.Txn, span)); conflict != nil {
			return conflict
		}
		if span.Add != nil {
			if conflict := c.checkAdd(unseen, span, claim.Snapshot); conflict != nil {
				return conflict
			}
		} else if k, commit := c.written(unseen, span, claim.Snapshot, mvcc.Latest); commit != 0 {
			return c.blame(commit, span.Table, k)
		}
	}
	return cmp.Or(c.checkTurns(claim), c.checkLocks(claim))
}

// Claim makes a transaction the active writer of all the keys, or of none.
func (c *Manager) Claim(claim Claim) *Conflict {
	if conflict := cmp.Or(c.check(claim), c.awaited(claim)); conflict != nil {
		c.tally.Refused++
		return conflict
	}
	for span := range claim.Keys.All() {
		c.addWriter(claim.Txn, span)
	}
	return nil
}

func (c *Manager) addWriter(txn ID, span lock.Span) {
	name := string(c.nameOf(span.Table, span.Key))
	if _, claimed := c.writers[name]; !claimed {
		c.writers[name], c.claimsOf[txn] = txn, append(c.claimsOf[txn], name)
	}
}

// Commit checks a commit. If it passes, its keys and the transaction's earlier claims are remembered as written. The claims and locks are
// released either way: no snapshot can pass the timestamp before the writes are applied, so from here on the timestamp guards the keys.
func (c *Manager) Commit(claim Claim) *Conflict {
	defer c.Release(claim.Txn)
	// Commits arrive out of order. A blind write must not slip in below a later commit that has read the key.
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
	if conflict := c.checkLate(claim); conflict != nil {
		return conflict
	}
	c.recordOwners(claim)
	// If this check had to look up its keys, the next one will too, so the keys are indexed at once.
	var generation *lsmcache.Cache
	if len(c.indexedAbove(claim.Snapshot)) > 0 {
		generation = c.current()
	}
	// The claims come first, so that a key which is both claimed and added to is remembered as written.
	for _, name := range c.claimsOf[claim.Txn] {
		c.remember(generation, lock.KeySpan(splitName([]byte(name))), commit)
	}
	for span := range claim.Keys.All() {
		if span.Range != nil {
			keys := key.Range{From: slices.Clone(span.Range.From), To: slices.Clone(span.Range.To)}
			c.rangeCommits = append(c.rangeCommits, rangeCommit{bounds: Bounds{span.Table: keys}, commit: commit})
		} else {
			c.remember(generation, span, commit)
		}
	}
	if n := len(c.unindexed); n > 0 && int64((n-1)*keyListBytes+len(c.unindexed[n-1].Writes)) > c.limit/generations {
		c.index()
	}
	if bounds := c.fences[claim.Txn]; bounds != nil {
		c.rangeCommits = append(c.rangeCommits, rangeCommit{bounds: bounds, commit: commit})
	}
	return nil
}

// Retract takes back a commit that has passed here but will not be made.
func (c *Manager) Retract(commit mvcc.Timestamp) {
	if commit > c.floor {
		c.retracted[commit] = true
	}
	c.tally.Spurious += c.blamed[commit]
	delete(c.blamed, commit)
	c.validated = slices.Delete(c.validated, c.validatedAbove(commit-1), c.validatedAbove(commit))
	c.rangeCommits = slices.DeleteFunc(c.rangeCommits, func(s rangeCommit) bool { return s.commit == commit && !s.collapsed })
}

func (c *Manager) forgetRetracted(through mvcc.Timestamp) {
	maps.DeleteFunc(c.retracted, func(commit mvcc.Timestamp, _ bool) bool { return commit <= through })
	maps.DeleteFunc(c.blamed, func(commit mvcc.Timestamp, _ int64) bool { return commit <= through })
}

// Release ends a transaction's claims, locks and turn.
func (c *Manager) Release(txn ID) {
	if txn == (ID{}) {
		return
	}
	c.locks.Release(txn)
	c.turns.release(txn)
	for _, name := range c.claimsOf[txn] {
		delete(c.writers, name)
	}
	delete(c.claimsOf, txn)
	delete(c.fences, txn)
}

// ReleaseAll is Release for the transactions that match.
func (c *Manager) ReleaseAll(ended func(ID) bool) {
	c.locks.ReleaseAll(ended)
	for txn := range maps.Keys(c.claimsOf) {
		if ended(txn) {
			c.Release(txn)
		}
	}
	for txn := range maps.Keys(c.turns.byTxn) {
		if ended(txn) {
			c.Release(txn)
		}
	}
	maps.DeleteFunc(c.fences, func(txn ID, _ Bounds) bool { return ended(txn) })
}

// wakeWaiters must be called after any change.
func (c *Manager) wakeWaiters() {
	c.locks.WakeWaiters()
	c.turns.locks.WakeWaiters()
}

// Forget drops the generations that no snapshot at or above oldest can conflict with.
func (c *Manager) Forget(oldest mvcc.Timestamp) {
	c.forgetRetracted(oldest)
	for len(c.commits) > 0 && c.commits[0].Newest() <= oldest {
		c.floor, c.commits[0] = max(c.floor, c.commits[0].Newest()), nil
		c.commits = c.commits[1:]
	}
	for len(c.unindexed) > 0 && c.unindexed[0].newest <= oldest {
		c.floor, c.unindexed[0] = max(c.floor, c.unindexed[0].newest), nil
		c.unindexed = c.unindexed[1:]
	}
	c.rangeCommits = slices.DeleteFunc(c.rangeCommits, func(s rangeCommit) bool {
		if s.commit <= oldest {
			c.floor = max(c.floor, s.commit)
		}
		return s.commit <= oldest
	})
}
