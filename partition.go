package kivi

import (
	"context"

	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// PartitionID identifies a partition among those of all tables and nodes.
type PartitionID uint64

// Partition is a key range of a table.
type Partition struct {
	ID PartitionID
	// Node is the address of the owner, and is empty in an embedded DB.
	Node string
	// Replicas has the address of every node that is up and has a copy, the owner first.
	Replicas []string
	// From and To are the bounds of the keys. From is inclusive, To is exclusive, and nil means no bound.
	From, To []any
	// Rows and Bytes are estimates, which include old versions that have not been collected yet.
	Rows, Bytes int64
}

// Partitions lists the partitions of a table in key order. For those of an index, pass "table.index".
func (db *DB) Partitions(ctx context.Context, table string) ([]Partition, error) {
	if err := db.awaitOwnCommits(ctx); err != nil {
		return nil, err
	}
	t, listed, err := db.backend().Partitions(ctx, table)
	if err != nil {
		return nil, err
	}
	partitions := make([]Partition, len(listed))
	for i, p := range listed {
		out := &partitions[i]
		*out = Partition{ID: PartitionID(p.ID), Node: p.Node, Rows: p.Rows, Bytes: p.Bytes}
		if p.Node != "" {
			out.Replicas = append([]string{p.Node}, p.Replicas...)
		}
		if out.From, err = boundOf(t, p.Range.From); err != nil {
			return nil, err
		}
		if out.To, err = boundOf(t, p.Range.To); err != nil {
			return nil, err
		}
	}
	return partitions, nil
}

func boundOf(t *schema.Table, k []byte) ([]any, error) {
	values, err := key.Decode(t, k)
	var bound []any
	for _, v := range values {
		bound = append(bound, v.Go())
	}
	return bound, err
}

// Split cuts a partition near its middle row, while transactions go on. The
// left half keeps the id. A partition needs two rows to be split.
func (db *DB) Split(ctx context.Context, id PartitionID) error {
	if err := db.awaitOwnCommits(ctx); err != nil {
		return err
	}
	return db.backend().Split(ctx, layout.PartitionID(id))
}

// Merge joins a partition with its right neighbour, which it first moves to the same node.
func (db *DB) Merge(ctx context.Context, id PartitionID) error {
	if err := db.awaitOwnCommits(ctx); err != nil {
		return err
	}
	return db.backend().Merge(ctx, layout.PartitionID(id))
}

// Move gives a partition to the node at nodeAddr, while transactions go on, and returns when that node serves
// it. If ctx is cancelled before then, the partition stays where it was.
func (db *DB) Move(ctx context.Context, id PartitionID, nodeAddr string) error {
	if err := db.awaitOwnCommits(ctx); err != nil {
		return err
	}
	return db.backend().Move(ctx, layout.PartitionID(id), nodeAddr)
}

// Compact deletes the expired rows, flushes every write cache, drops the versions that no snapshot can read, and frees their disk space.
func (db *DB) Compact(ctx context.Context) error {
	if err := db.awaitOwnCommits(ctx); err != nil {
		return err
	}
	return db.backend().Compact(ctx)
}

// awaitOwnCommits waits until this DB's commits are in their partitions, as taking a snapshot does.
func (db *DB) awaitOwnCommits(ctx context.Context) error {
	tx, err := db.Begin(ctx, TxnOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	return tx.Rollback()
}
