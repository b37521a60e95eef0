// Package etcd keeps what the nodes of a cluster agree on, the layout and the leader's lease, in etcd. No transaction writes there.
//
// Start at [Router], which is the layout.Shared of every node. It reaches etcd through voters: the node's own [Member], the members
// on other nodes, or the endpoints of an [External] etcd. A first node puts a [Handover] in front, and needs no etcd while standalone.
//
// # Members
//
// The embedded etcd has one voter until there are three nodes, since two voters stop when either does. The [VoterManager] on
// etcd's leader then adds two learners, and promotes them once both have caught up. It stores no state: each round removes the
// learners that an earlier round has left, and starts anew. The voter on a node that is being drained is replaced by one on another
// node, and if fewer than three nodes are left, one voter stays. A member is never restarted without its files, since it would
// have forgotten its votes. Its node is added as a new member instead.
//
// # Addresses
//
// Members talk HTTP on their nodes' own ports, and etcd has no client port. etcd changes a member's URL only by consensus, which
// is out of reach once all members have moved. So each member keeps telling its own transport where the others are now, and the
// VoterManager updates the stored URLs before a new member joins. etcd does not export that transport. A release of etcd that moves
// it makes every start of a member fail, which the tests notice. The transport obeys HTTP_PROXY and HTTPS_PROXY, so where they are
// set, NO_PROXY must cover the nodes.
//
// # Failures
//
// An election starts after 0.5 to 1 s without a leader. Where etcd would end the process, as it does on a full disk, its goroutine
// is parked instead and the member is disconnected, which to the others looks like a crash. Its files stay locked until the process
// ends. A panic in etcd's own goroutines that bypasses its logger is not caught.
//
// # Size
//
// The lease is written several times a second. The VoterManager compacts an embedded etcd every hundred writes, so it keeps a few MB
// in a sparse file, and it has no quota. An external etcd may have other users, so its operator must turn on auto-compaction.
// A change of the layout is one request, which an external etcd by default limits to 1.5 MiB. The first change has the whole layout,
// and so may the change after the loss of a node.
package etcd
