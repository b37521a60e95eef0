package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/migrate"
)

// localNode is what the parts of a [cluster] know about their own node.
type localNode struct {
	address, dir string
	catalog      *catalog.Catalog
	certs        *auth.Certs
	network      wire.Network
	logger       *slog.Logger

	// cluster.enter sets the rest. name is the cluster's name, which is the store name of its first node.
	self    layout.NodeID
	name    string
	book    *addressBook
	layouts *layout.Keeper
}

func (l *localNode) dialAsNode(ctx context.Context, address string) (*wire.Conn, error) {
	return wire.Dial(wire.Over(ctx, l.network), address, l.certs.Dialing(), wire.Greeting{Protocol: wire.Protocol})
}

// cluster makes a node a member of its cluster, and is its node.Cluster and its migrate.Network.
// Each of its parts has one job, and uses only the parts that are listed before it.
type cluster struct {
	*localNode
	server   *Node
	trust    *trust
	prober   *prober
	peers    *peerSet
	metadata *metadata
	gossip   *gossiper
	joiner   *joiner
	verifier *verifier
	voters   *voterRounds

	usage     usageMeter
	referrals referrals
	// listed is set once the node has read the layout, and has found it no older than the last layout that it knew.
	listed atomic.Bool
}

// newCluster must be called before any write to the store. It also returns the head of the layout in the store's catalog.
func newCluster(ctx context.Context, n *Node, options Options) (c *cluster, own layout.Head, err error) {
	tracker, err := n.store.TrackLineage()
	if err != nil {
		return nil, own, err
	}
	local := &localNode{address: n.address, dir: n.settings.Dir, catalog: n.store.Catalog(), certs: n.certs, network: n.network, logger: n.settings.Logger}
	c = &cluster{localNode: local, server: n}
	c.trust = &trust{localNode: local, lineage: tracker, onHalt: c.stopServing, recovering: c.recovering}
	c.prober = &prober{localNode: local, process: processID(rand.Uint64() | 1)}
	c.peers = &peerSet{localNode: local, trust: c.trust, byID: map[layout.NodeID]*peer{}}
	c.metadata = &metadata{localNode: local, peers: c.peers, shared: n.settings.Metadata}
	c.gossip = &gossiper{localNode: local, trust: c.trust, peers: c.peers, metadata: c.metadata}
	c.joiner = &joiner{localNode: local, trust: c.trust, prober: c.prober, metadata: c.metadata, gossip: c.gossip}
	c.verifier = &verifier{
		localNode: local, store: n.store, trust: c.trust, prober: c.prober, peers: c.peers, metadata: c.metadata, gossip: c.gossip,
		acceptsLoss: options.AcceptDataLoss, upToDate: map[layout.NodeID]bool{},
	}
	c.voters = &voterRounds{localNode: local, peers: c.peers, metadata: c.metadata, gossip: c.gossip, changed: c.saveState}
	records, err := c.catalog.Load(ctx, 0)
	if err == nil {
		own, err = layout.HeadOf(records)
	}
	c.joiner.founder.Store(own.Clustered || own.LastTable > 0)
	return c, own, err
}

// enter founds a cluster, joins one or returns to one, and opens its metadata. own is the layout in the node's catalog.
func (c *cluster) enter(ctx context.Context, options Options, own layout.Head) (err error) {
	identity, list := c.catalog.Identity(), splitAddresses(options.Join)
	c.server.atClose(c.metadata.close)
	if err := c.metadata.choose(options, identity.Joined() || own.Clustered); err != nil {
		return err
	}
	var granted joinReply
	if member := identity.Joined() || own.Clustered || len(identity.Members) > 1; !member {
		if granted, list, err = c.joiner.joinOrFound(ctx, list, own.LastTable > 0); err != nil {
			return err
		}
	}
	if c.name, c.self = membershipOf(c.catalog.Identity()); c.self == layout.FirstNode {
		c.joiner.founder.Store(true)
	}
	listed, results := c.prober.probeMembers(ctx, list)
	if err := c.verifier.checkNotRunning(results); err != nil {
		return err
	}
	c.book = newAddressBook(c.localNode)
	if c.metadata.open(); c.metadata.member != nil {
		c.voters.manager = etcd.NewVoterManager(c.metadata.member, c.voters)
	}
	c.gossip.receive(granted.Gossip)
	if err := c.joiner.introduce(ctx, listed); err != nil {
		return joinError(list, err)
	}
	if err := c.verifier.observeProbes(results); err != nil {
		return err
	}
	stale := c.trust.lineage.Check(c.self) != nil
	if c.self == layout.FirstNode {
		c.verifier.predatesCluster = stale && !own.Clustered
		c.metadata.addHandover(stale || own.Clustered)
	}
	c.layouts = layout.NewKeeper(c.metadata.shared, c.server.store.SetLayout)
	// If the directory is not known to be up to date yet, Rejoin goes on with the verification.
	if c.verifier.confirmed && !stale {
		err = c.verifier.beginRun(ctx)
	}
	if err == nil && c.self == layout.FirstNode {
		err = c.listEarly(ctx)
	}
	return err
}

// membershipOf returns the cluster and the ID of a node that has joined a cluster, or else those that it has as a first node.
func membershipOf(identity catalog.Identity) (clusterName string, id layout.NodeID) {
	if identity.Joined() {
		return identity.Cluster, identity.Node
	}
	return identity.Store, layout.FirstNode
}

func (c *cluster) Rejoin(ctx context.Context) error {
	if err := c.verifier.verify(ctx); err != nil {
		return err
	}
	if err := c.list(ctx); err != nil {
		return err
	}
	return c.server.mover.Recover(ctx)
}

func (c *cluster) KeepsStaleCopies() bool { return c.verifier.acceptsLoss && c.verifier.wasStale() }

// list puts this node's address in the layout. With an external etcd, a first node also moves the layout there at once.
func (c *cluster) list(ctx context.Context) error {
	identity := c.catalog.Identity()
	_, err := c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) {
		if l.Revision < identity.Revision && !c.verifier.acceptsLoss {
			return nil, fmt.Errorf("%w: the cluster's metadata is an older copy: it has revision %d of the layout, and this node has known %d; "+
				"bring back the newest, or start all nodes once with --accept-data-loss", errs.ErrCorrupt, l.Revision, identity.Revision)
		}
		return l.WithNode(identity.Store, c.address), nil
	})
	if l := c.layouts.Current(); err == nil && l.Revision < identity.Revision {
		c.logger.Warn("the node goes on with older metadata, and drops the tables that this lacks", "tables", c.server.store.Unlisted())
	}
	if c.listed.Store(err == nil); err == nil && c.metadata.external != nil {
		_, err = c.layouts.Change(ctx, func(l *layout.Layout) (*layout.Layout, error) { return l.AsCluster(), nil })
	}
	return err
}

// listEarly calls list for a first node that does not serve yet, unless that needs another node. Rejoin lists the node in any case.
func (c *cluster) listEarly(ctx context.Context) error {
	if c.trust.check() != nil || c.metadata.member != nil && !c.metadata.votesAlone() {
		return nil
	}
	err := c.list(ctx)
	if errors.Is(err, errs.ErrUnreachable) && ctx.Err() == nil && c.metadata.handover.Done() {
		return nil
	}
	return err
}

// startBackground starts gossip and the rounds that keep etcd's voters. A node that has just joined waits for one such round.
func (c *cluster) startBackground(caller context.Context) error {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	c.server.atClose(func() {
		cancel()
		running.Wait()
		c.saveState()
	})
	running.Go(func() {
		for wait.Sleep(ctx, gossipInterval) == nil {
			c.saveState()
		}
	})
	running.Go(func() { c.gossip.run(ctx) })
	if c.metadata.member == nil {
		return nil
	}
	running.Go(func() {
		if _, err := c.layouts.Await(ctx, func(l *layout.Layout) bool { return l.Node(c.self).Stage != layout.Working }); err == nil {
			c.book.updateIdentity(func(identity *catalog.Identity) { identity.NoEtcdMember = true })
		}
	})
	running.Go(func() { c.voters.run(ctx) })
	if !c.joiner.joined {
		return nil
	}
	return c.voters.awaitRound(caller)
}

// saveState stores what the next start must know before it can reach the metadata.
func (c *cluster) saveState() {
	voters, l := c.Voters(), c.layouts.Current()
	if c.trust.check() != nil || !l.Clustered {
		return
	}
	// If this fails the store takes no more writes, and says so.
	_ = c.trust.lineage.Save()
	c.book.updateIdentity(func(identity *catalog.Identity) {
		if len(voters) > 0 {
			identity.Voters = voters
		}
		if identity.Drained = l.Drained(); c.listed.Load() {
			identity.Revision = l.Revision
		}
	})
}

// stopServing ends the node's transactions, its votes and its calls to other nodes.
func (c *cluster) stopServing(cause error) {
	if c.server.awaitStart() != nil {
		return
	}
	c.server.node.Halt(cause)
	c.peers.close()
	if c.metadata.member != nil {
		go c.metadata.member.Close()
	}
}

func (c *cluster) recovering() bool { return c.server.awaitStart() == nil && !c.server.node.Serving() }

func (c *cluster) Peer(id layout.NodeID) node.Peer               { return c.peers.get(id) }
func (c *cluster) Abandon(id layout.NodeID)                      { c.peers.pool(id).Reset() }
func (c *cluster) Voters() []layout.NodeID                       { return c.metadata.voters() }
func (c *cluster) Usage() backend.Usage                          { return c.usage.measure(c.server) }
func (c *cluster) Refer(r backend.Referral)                      { c.referrals.set(r) }
func (c *cluster) Announce(ctx context.Context)                  { c.server.node.Announce(ctx) }
func (c *cluster) Move(ctx context.Context, m layout.Move) error { return c.server.mover.Move(ctx, m) }

func (c *cluster) Deliver(ctx context.Context, to layout.NodeID, m migrate.Message) (migrate.Receipt, error) {
	reply, err := deliverCall.Do(ctx, c.peers.pool(to), m)
	c.trust.observePeer(to, reply.Stamp)
	return reply.Receipt, err
}
