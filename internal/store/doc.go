// Package store keeps a node's directory and the partitions in it.
//
// A partition is a write cache in front of a B+tree. Commits arrive in the caches, a flush merges the caches into
// the trees, and one synced write to the catalog commits the new roots. The layout says which partitions
// a node should have, and the store follows it by cutting, joining and dropping trees.
//
// The store is given committed versions and is asked for the rows of a snapshot. It knows nothing of
// transactions, and calls no other node. A [Store] is made of these parts, each in the file of its name:
//
//   - The directory has the open files.
//   - The partition set has the current state, an immutable value that readers load without a lock.
//   - The reader serves reads, and the writer adds writes to the caches, within the cache budget.
//   - The folder turns committed adds into rows, once a snapshot has passed them.
//   - The stager makes large commits readable before the caches have their rows.
//   - The editor commits new trees to the catalog. Trees are immutable, so it lets one caller at a time build on the
//     current ones: the flusher, the compactor, which collects garbage, or the reconciler, which follows the layout.
//   - The scrubber looks for damaged blocks.
package store
