// Package migrate moves a partition to another node while transactions go on. It is a part
// of KiVi, here to be read: it is not offered to other programs, and may change in any release.
//
// The origin coordinates (coordinator.go), and the destination answers its messages (destination.go):
//
//  1. Record. The origin writes the move into the layout. The revision of that write is the move
//     revision, which names the move. The destination buffers the partition's writes from then on.
//  2. Dual write. The other nodes hear of the layout, and send each write to both nodes.
//  3. Copy. The origin pins its tree and its caches, and streams them (origin.go). The destination
//     installs the tree, and from then on applies new writes to it and not to the buffer.
//  4. Drain. The destination adds the buffer to its copy, in one pass, and skips exact repeats.
//  5. Flush. The destination makes its copy durable. If it is to serve reads, it warms its page cache.
//  6. Switch. One write of the layout makes the destination the owner, or lists it as a replica.
//
// One rule makes this safe (writes.go): from step 1 on, the origin refuses a write that was routed by an older layout.
// A write that the origin has accepted therefore either came before the pin, and is copied, or was routed by a layout
// that has the move, and goes to the destination too. Step 2 only saves refusals, so a slow node can't hold up a move.
//
// Until step 6 the origin has every commit, so a move can be cancelled at any point, and is when either node restarts.
// The transcripts in testdata play the steps against writes, flushes and crashes.
package migrate
