// Package kivi is a relational key-value storage engine: transactions on typed
// tables, with queries that run on columns inside the partitions.
//
// A [DB] is a database. Package engine opens one in this process, package
// client connects to a cluster, and package server runs a node of a cluster.
// All three return the same DB, so the rest of a program is the same for each.
//
// A [Schema] describes a table: its typed columns, and a key that identifies and
// orders its rows. A table is cut into key ranges, each a [Partition], which
// split and move between nodes while transactions go on.
//
// A [Txn] is a transaction. It reads a snapshot, which is the state of all
// tables at one instant, together with its own writes, and commits all of those
// writes or none. When two concurrent transactions write the same key, one fails
// with [ErrConflict]. [DB.Update] and [DB.View] run a function in a transaction,
// and retry it after a conflict. [Isolation] has the stricter levels.
//
// A [Row] is one row. [Txn.Get] finds it by its key, and [Txn.Scan] and
// [Txn.Query] return [Rows] to iterate over.
//
// # Values
//
// These Go values can be written to a column, and nil is NULL. Named types,
// pointers and [database/sql/driver.Valuer]s count as their underlying values.
// A number that would have to be rounded is refused.
//
//	Bool       bool
//	Int64      any integer
//	Float64    a float or an integer
//	Decimal    a string such as "12.50", an integer or a float
//	String     a string or a []byte, in UTF-8
//	Bytes      a []byte, an array such as [16]byte, or a string
//	Date       a time.Time, for the day that it shows, or "2001-01-31"
//	Timestamp  a time.Time, cut to microseconds, or RFC 3339 text
//
// # Structs
//
// An exported field stands for the column that its tag names, as in `kivi:"owner"`, or else for
// the column of its own name, without regard to case and underscores. `kivi:"-"` leaves a field
// out, and the fields of an embedded struct count as fields of the outer one. A pointer field holds NULL as nil.
package kivi
