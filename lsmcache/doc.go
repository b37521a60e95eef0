// Package lsmcache is the multiversion write cache in front of a tree, which other engines call a memtable. It is a part of
// KiVi: it is not offered to other programs, and the compatibility promise does not cover it.
//
// A [Cache] holds committed versions until a flush merges them into the tree as a sorted [Run]. A transaction keeps its
// private writes in a Cache too, with write numbers for timestamps.
//
// Versions are appended to an arena without pointers, which Go's garbage collector does not scan. A hash table leads from a
// key to the chain of its versions, so writes and point reads compare no keys for order, and point reads take no lock. The
// keys are sorted only when a scan or a flush needs their order.
//
// Versions may arrive out of order and more than once, and nothing is ever removed: a cache is dropped as a whole. Reads do
// not apply range tombstones, because those also hide versions in other caches and in the tree. The caller applies them.
//
// Start with cache.go and arena.go. Old versions are found in chain.go, scans are in order.go, and the input of a flush is in run.go.
package lsmcache
