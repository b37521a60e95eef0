// Package split cuts a partition in two, and merges two neighbours into one, while transactions go on.
// It is a part of KiVi, here to be read: it is not offered to other programs, and may change in any release.
//
// The node that owns the partition runs a split or a merge in three steps:
//
//  1. Prepare. It locks the partition against other splits, merges and moves. For a split, it picks the key
//     (middle.go). For a merge, moves first bring the right neighbour to the same nodes ([Align]).
//  2. Commit. One write of the layout replaces the old partitions by the new ones (splitter.go).
//  3. Reconcile. Every node with a copy finds that its trees no longer match the layout, and cuts
//     or joins them in one write of its catalog (reconcile.go).
//
// Nothing waits for a split, because requests name keys and never a partition. A split or a merge leaves each
// key on the nodes that had it, so a read or a write finds its key in whichever tree has it, before or after step 3.
//
// A crash needs no recovery of its own. Before step 2 nothing has changed, and step 3 depends
// only on the layout and the trees, so a node repeats it when it starts.
//
// No more than one leaf is rewritten: a tree is cut along one path from its root. The write caches are
// not cut at all. Both halves go on reading them, each within its own bounds, until the next flush.
package split
