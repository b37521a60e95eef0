package conflict

import (
	"bytes"
	"cmp"
	"context"

	"github.com/google/btree"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// OwnershipRecord says that a node has kept a row and its lock. The node may have given them up since, which only it knows.
type OwnershipRecord struct {
	Table schema.TableID `cbor:"1,keyasint"`
	Key   []byte         `cbor:"2,keyasint"`
	// Holder is the transaction whose commit made the record. It tells the records of one row apart, and its epoch bounds their life.
	Holder ID `cbor:"3,keyasint"`

	// since is the layout.Buckets.Since under which the record was made.
	since layout.Revision
}

// ownerTable has the ownership records in key order, so that a range can be searched.
type ownerTable struct {
	tree  *btree.BTreeG[OwnershipRecord]
	since layout.Revision
}

const treeDegree = 32

func newOwnerTable() ownerTable {
	less := func(a, b OwnershipRecord) bool {
		return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key)) < 0
	}
	return ownerTable{tree: btree.NewG(treeDegree, less)}
}

func (t *ownerTable) empty() bool { return t.tree.Len() == 0 }

func (t *ownerTable) appendWithin(found []OwnershipRecord, span lock.Span) []OwnershipRecord {
	if t.empty() {
		return found
	}
	keys := span.Keys()
	t.tree.AscendGreaterOrEqual(OwnershipRecord{Table: span.Table, Key: keys.From}, func(record OwnershipRecord) bool {
		within := record.Table == span.Table && keys.EndsAfter(record.Key)
		if within {
			found = append(found, record)
		}
		return within
	})
	return found
}

// belongs reports whether the node of a transaction owns a key.
func (t *ownerTable) belongs(span lock.Span, txn ID) bool {
	record, ok := t.tree.Get(OwnershipRecord{Table: span.Table, Key: span.Key})
	return ok && span.Range == nil && record.Holder.Node == txn.Node && record.Holder.Epoch == txn.Epoch
}

// cede deletes a record, unless a later one has replaced it.
func (t *ownerTable) cede(record OwnershipRecord) {
	if current, ok := t.tree.Get(record); ok && current.Holder == record.Holder {
		t.tree.Delete(record)
	}
}

// sweep drops the records of ended epochs, and after a move of buckets the records that predate it or whose bucket has left this node.
func (t *ownerTable) sweep(self layout.NodeID, buckets layout.Buckets, ended func(ID) bool) {
	t.since = buckets.Since
	var stale []OwnershipRecord
	t.tree.Ascend(func(record OwnershipRecord) bool {
		manager, _ := buckets.Of(record.Table, record.Key)
		if ended(record.Holder) || buckets.Former == nil && (record.since < buckets.Since || manager != self) {
			stale = append(stale, record)
		}
		return true
	})
	for _, record := range stale {
		t.tree.Delete(record)
	}
}

// recordOwners makes the node of a commit that has passed the owner of the rows in claim.Owns.
func (c *Manager) recordOwners(claim Claim) {
	for span := range claim.Owns.All() {
		if c.locks.Holds(claim.Txn, lock.Exclusive, span) {
			c.owners.tree.ReplaceOrInsert(OwnershipRecord{span.Table, bytes.Clone(span.Key), claim.Txn, c.owners.since})
		}
	}
}

// Cede implements Checker.
func (c *Local) Cede(_ context.Context, ceded []OwnershipRecord) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, record := range ceded {
		c.manager.owners.cede(record)
	}
	return nil
}
