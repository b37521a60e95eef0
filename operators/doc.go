// Package operators runs a query on batches of columns. It is a part of KiVi: it is not offered to other programs, and the
// compatibility promise does not cover it.
//
// [Compile] makes a [Plan], which runs in two halves. [Plan.Partial] runs where the rows are. Its workers take morsels, which
// are about one leaf each, skip those that statistics rule out, and filter, aggregate or sort the rest while they are still
// encoded. [Plan.Merge] runs where the transaction is, and combines the partial results of consecutive key ranges. Only partial
// results cross the network:
//
//	query             a partial result is        merged by
//	with aggregates   the state of each group    adding up states
//	with ORDER BY     the first rows, sorted     merging sorted runs
//	any other         the rows, in key order     concatenation
//
// An operator is a function that returns its next batch, and a returned batch never changes or becomes invalid. Both halves
// stay within the memory of a tempfile.Space, and spill what does not fit: rows to be sorted as runs, and groups in buckets by
// their hash. When a stream ends or is closed, its workers have stopped, and its memory and files are released.
//
// Start with partial.go and merge.go, which assemble the operators. batches.go has the iterator that connects them, and
// scan.go the parallel scan.
package operators
