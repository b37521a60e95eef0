package txn

import (
	"encoding/binary"
	"maps"

	"github.com/kivi-engine/kivi/internal/layout"
	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/schema"
	"github.com/kivi-engine/kivi/lsmcache"
)

// ID names a transaction that holds claims.
type ID struct {
	Node   layout.NodeID `cbor:"1,keyasint,omitempty"`
	Number uint64        `cbor:"2,keyasint,omitempty"`
}

// Claim is a transaction's wish to write some keys.
type Claim struct {
	Txn ID `cbor:"1,keyasint"`
	// Snapshot is mvcc.Latest for a transaction that has read nothing, which no commit can be in the way of.
	Snapshot mvcc.Timestamp `cbor:"2,keyasint"`
	// Keys needs no rows.
	Keys mvcc.Writes `cbor:"3,keyasint"`
}

// Conflict is the key that a claim failed on. It has no table if the snapshot is below the floor.
type Conflict struct {
	Table schema.TableID `cbor:"1,keyasint,omitempty"`
	Key   []byte         `cbor:"2,keyasint,omitempty"`
}

// generations is the parts in which commits are forgotten.
const generations = 8

// ConflictManager knows each key's last commit and its active writer: the first updater wins.
type ConflictManager struct {
	// floor is the oldest snapshot that can be checked: commits at or below it may be forgotten.
	floor mvcc.Timestamp
	// commits holds keys without rows, oldest generation first.
	commits []*lsmcache.Cache
	limit   int64
	writers map[string]ID
	held    map[ID][]string
	name    []byte
}

// NewConflictManager remembers commits above floor in about so much memory.
func NewConflictManager(floor mvcc.Timestamp, memoryBytes int64) *ConflictManager {
	return &ConflictManager{floor: floor, limit: memoryBytes, writers: map[string]ID{}, held: map[ID][]string{}}
}

// nameOf is valid until its next call.
func (c *ConflictManager) nameOf(w mvcc.Write) []byte {
	c.name = append(binary.BigEndian.AppendUint32(c.name[:0], uint32(w.Table)), w.Key...)
	return c.name
}

func (c *ConflictManager) check(claim Claim) *Conflict {
	if claim.Snapshot < c.floor {
		return &Conflict{}
	}
	unseen := c.commits
	for len(unseen) > 0 && unseen[0].Newest() <= claim.Snapshot {
		unseen = unseen[1:]
	}
	if len(unseen) == 0 && len(c.writers) == 0 {
		return nil
	}
	for w := range claim.Keys.All() {
		name := c.nameOf(w)
		writer, claimed := c.writers[string(name)]
		lost := claimed && writer != claim.Txn
		for _, generation := range unseen {
			last, _ := generation.Get(name, mvcc.Latest)
			lost = lost || last.Commit > claim.Snapshot
		}
		if lost {
			return &Conflict{w.Table, w.Key}
		}
	}
	return nil
}

// Claim makes a transaction the active writer of all the keys, or of none.
func (c *ConflictManager) Claim(claim Claim) *Conflict {
	if conflict := c.check(claim); conflict != nil {
		return conflict
	}
	for w := range claim.Keys.All() {
		name := string(c.nameOf(w))
		if _, claimed := c.writers[name]; !claimed {
			c.writers[name], c.held[claim.Txn] = claim.Txn, append(c.held[claim.Txn], name)
		}
	}
	return nil
}

// Commit checks the keys, and notes a commit of them and of the transaction's
// earlier claims. It releases those either way: the snapshot can't pass the
// timestamp before the writes are applied, so the timestamp guards them from here on.
func (c *ConflictManager) Commit(claim Claim, commit mvcc.Timestamp) *Conflict {
	defer c.Release(claim.Txn)
	if conflict := c.check(claim); conflict != nil {
		return conflict
	}
	if n := len(c.commits); n == 0 || c.commits[n-1].Bytes() > c.limit/generations {
		if n == generations {
			c.Forget(c.commits[0].Newest())
		}
		c.commits = append(c.commits, new(lsmcache.Cache))
	}
	current := c.commits[len(c.commits)-1]
	for w := range claim.Keys.All() {
		current.Add(mvcc.Version{Key: c.nameOf(w), Commit: commit})
	}
	for _, name := range c.held[claim.Txn] {
		current.Add(mvcc.Version{Key: []byte(name), Commit: commit})
	}
	return nil
}

// Release ends a transaction's claims.
func (c *ConflictManager) Release(txn ID) {
	for _, name := range c.held[txn] {
		delete(c.writers, name)
	}
	delete(c.held, txn)
}

// ReleaseNode ends the claims of all the transactions of a node.
func (c *ConflictManager) ReleaseNode(node layout.NodeID) {
	for txn := range maps.Keys(c.held) {
		if txn.Node == node {
			c.Release(txn)
		}
	}
}

// Forget drops the generations that no snapshot at or above oldest can conflict with.
func (c *ConflictManager) Forget(oldest mvcc.Timestamp) {
	for len(c.commits) > 0 && c.commits[0].Newest() <= oldest {
		c.floor, c.commits[0] = max(c.floor, c.commits[0].Newest()), nil
		c.commits = c.commits[1:]
	}
}
