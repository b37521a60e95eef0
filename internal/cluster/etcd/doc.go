// Package etcd keeps what the nodes of a cluster agree on, the layout and the
// leader's lease, in etcd. No transaction writes there.
//
// A [Router] is the layout.Shared of any node. It reaches etcd through voters: the
// node's own [Seat], the seats of other nodes, or the endpoints of an [External] etcd.
// A first node puts a [Handover] in front, and needs no etcd while it is alone.
//
// # Seats
//
// Embedded etcd has one voter until there are three nodes, since two voters stop when
// either does. The [Steward] on etcd's leader then adds two learners, and promotes them once
// both have caught up. It keeps no record of its own: each round removes the learners that
// an earlier one has left, and starts anew. A node that is being drained gives its seat to another,
// or with fewer than three left, one voter stays. An etcd member is never started a second time
// without its files, since it would have forgotten its votes. The node becomes a new member instead.
//
// # Addresses
//
// Members talk HTTP on their nodes' own ports, and etcd has no client port. It changes a member's
// URL only by consensus, which members that have all moved can't reach. So each member
// keeps telling its own transport where the others are now, and the steward mends the
// stored URLs later, for those who join. etcd does not export that transport; a release
// that moves it fails every start of a member, and so the tests. That transport obeys
// HTTP_PROXY and HTTPS_PROXY, so where they are set NO_PROXY must cover the nodes.
//
// # Failures
//
// An election follows 0.5 to 1 s without a leader. Where etcd would end the process, as it does on a
// full disk, its goroutine is parked instead and the member is cut off, which to the others is a crash.
// Its files stay locked until the process ends. A panic in etcd's own goroutines that bypasses its logger is not caught.
//
// # Size
//
// The lease is written several times a second. The steward compacts an embedded etcd every hundred writes, so it
// keeps a few MB in a sparse file. It has no quota. An external one may have other users, so its operator must turn on auto-compaction.
// A change goes there in one request, which etcd by default limits to 1.5 MiB. The first has the whole layout, and so may the loss of a node.
package etcd
