package conflict

import (
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// ID names a transaction that holds claims or locks.
type ID struct {
	Node   layout.NodeID `cbor:"1,keyasint,omitempty"`
	Number uint64        `cbor:"2,keyasint,omitempty"`
	// Epoch is the epoch of the transaction's node. The claims and locks end with it.
	Epoch layout.Epoch `cbor:"3,keyasint,omitempty"`
}

// Claim asks to write some keys, before a commit or as part of one.
type Claim struct {
	Txn ID `cbor:"1,keyasint"`
	// Snapshot is mvcc.Latest for a transaction that has read nothing, and so conflicts with no earlier commit.
	Snapshot mvcc.Timestamp `cbor:"2,keyasint"`
	Keys     lock.Spans     `cbor:"3,keyasint"`
	// Commit is the commit timestamp, or zero before the commit.
	Commit mvcc.Timestamp `cbor:"4,keyasint,omitempty"`
	// Reads is what must not have been written between the snapshot and the commit.
	Reads lock.Spans `cbor:"5,keyasint,omitempty"`
	// Locking says that the transaction has locked its keys, either here or among the rows that its own node owns.
	Locking bool `cbor:"6,keyasint,omitempty"`
	// Owns is the rows that the transaction's node will own once the commit has passed.
	Owns lock.Spans `cbor:"7,keyasint,omitempty"`
}

// Conflict names the key on which a claim failed. Table is zero if the snapshot is too old to be checked.
type Conflict struct {
	Table schema.TableID `cbor:"1,keyasint,omitempty"`
	Key   []byte         `cbor:"2,keyasint,omitempty"`
	// ByRange says that the writes of one of the two transactions are known only as a range that contains the key.
	ByRange bool  `cbor:"3,keyasint,omitempty"`
	Cause   Cause `cbor:"4,keyasint,omitempty"`
	// Owners has the rows to take back, if the cause is Owned.
	Owners []OwnershipRecord `cbor:"5,keyasint,omitempty"`
}

// Cause is what another transaction has done to the key.
type Cause uint8

const (
	// Written says that the other transaction wrote or claimed the key first.
	Written Cause = iota
	// Overwritten says that it wrote a key that this transaction has read.
	Overwritten
	// Late says that it read the key and has passed with a later timestamp. This commit can be retried with a new timestamp.
	Late
	// Locked says that it has locked a key that this transaction writes.
	Locked
	// Younger says that it holds or awaits the lock, and that this transaction is too young to wait for it.
	Younger
	// Owned says that its node owns the row. This commit can be retried once the row has been taken back.
	Owned
)
