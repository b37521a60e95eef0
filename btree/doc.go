// Package btree is the immutable multiversion B+tree that stores a partition. It is a part of KiVi: it is not offered to
// other programs, and the compatibility promise does not cover it.
//
// A [Tree] is a value. An [Edit] makes a new tree by copying the paths that change, so readers keep a root and take no lock.
// The trees of a node belong to one [Forest], which has their block store and their page cache.
//
// A [Leaf] stores versions as columns, and serves both point reads ([Tree.Get]) and scans, which go one [Span] at a time.
// On disk it is either small and quick to rewrite, or large and read in parts (striped.go).
// A branch has a summary of each child, with which a scan skips subtrees and a split finds the middle. A flush that changes
// little of a leaf does not rewrite it, but attaches a delta, which is merged in when the leaf is read. Range deletes and bulk
// loads write no version for each row: the tree keeps them beside its root as [RangeChanges].
//
// These invariants hold:
//   - Only committed versions enter a tree, so there is no undo. A key and a commit timestamp identify a version.
//   - All versions of a key lie in one leaf, newest first, until they outgrow it. The key then gets leaves of its own (hot.go).
//   - A child's summary covers its whole subtree, deltas included.
//   - At or below the tree's GC watermark, only a key's newest version is kept. Above it, a version is dropped only if it was
//     committed and replaced between two open snapshots ([Retention]). The tree refuses snapshots that would miss a version.
//
// Start with tree.go, child.go and leaf.go. Then read get.go and span.go for reads, and update.go and builder.go for a flush.
package btree
