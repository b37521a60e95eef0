package conflict

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// ID names a transaction that holds claims or locks.
type ID struct {
	Node   layout.NodeID `cbor:"1,keyasint,omitempty"`
	Number uint64        `cbor:"2,keyasint,omitempty"`
	// Epoch is that of its manager, with which they end.
	Epoch layout.Epoch `cbor:"3,keyasint,omitempty"`
}

// Claim is a transaction's wish to write some keys.
type Claim struct {
	Txn ID `cbor:"1,keyasint"`
	// Snapshot is mvcc.Latest for a transaction that has read nothing, which no commit can be in the way of.
	Snapshot mvcc.Timestamp `cbor:"2,keyasint"`
	// Keys needs no rows.
	Keys mvcc.Writes `cbor:"3,keyasint"`
	// Commit is its timestamp, once it has one.
	Commit mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Reads is what must not have been written between the snapshot and the commit.
	Reads mvcc.Writes `cbor:"5,keyasint,omitempty"`
	// Locking says that it has locked its keys, here or at the node that owns them, which is then its own.
	Locking bool `cbor:"6,keyasint,omitempty"`
	// Keeps is the keys that its node owns from here on.
	Keeps mvcc.Writes `cbor:"7,keyasint,omitempty"`
}

// Conflict is the key that a claim failed on. It has no table if the snapshot is below the floor.
type Conflict struct {
	Table schema.TableID `cbor:"1,keyasint,omitempty"`
	Key   []byte         `cbor:"2,keyasint,omitempty"`
	// ByRange says that one of the transactions is known only by a range that has the key.
	ByRange bool  `cbor:"3,keyasint,omitempty"`
	Cause   Cause `cbor:"4,keyasint,omitempty"`
	// Owners goes with Owned.
	Owners []OwnershipRecord `cbor:"5,keyasint,omitempty"`
}

// Cause is what another transaction has done to the key.
type Cause uint8

const (
	// Written says that it wrote or claimed the key first.
	Written Cause = iota
	// Overwritten says that it wrote a key that this one has read.
	Overwritten
	// Late says that it has read the key and has passed with a later timestamp. A new timestamp mends that.
	Late
	// Locked says that it has locked a key that this one writes.
	Locked
	// Younger says that it holds or awaits a lock, and that this one may not wait for it.
	Younger
	// Owned says that its node has kept the row. Taking that back mends it.
	Owned
)
