// Package operators runs a query on batches of columns. It is a part of KiVi: it is not offered to other programs, and the
// compatibility promise does not cover it.
//
// [Engine.Query] plans a query, and takes the plan apart into pipelines. A pipeline is a source of rows, and the filters, computed columns
// and joins that they pass without being held. It ends in a sink, which returns, sorts or aggregates them. Workers take morsels of the
// source in turn, which are about one leaf each, and each runs the whole pipeline on its own ("Morsel-Driven Parallelism" by Leis, Boncz,
// Kemper and Neumann).
//
// A pipeline with its sink is a [Fragment]. If its source is a table, it runs on each node that has some of the rows, and takes the hash
// tables of its joins along. Only partial results cross the network:
//
//	sink              a partial result is        merged by
//	aggregation       the state of each group    adding up states
//	sort              the first rows, sorted     merging sorted runs
//	any other         the rows                   concatenation
//
// An operator is a function that returns its next batch. Every operator that holds rows stays within the memory of a tempfile.Space, and
// spills what does not fit: rows to be sorted as runs, and groups and the sides of a join in buckets by their hash.
//
// Start with execution.go, which assembles the operators, and then fragment.go and join.go.
package operators
