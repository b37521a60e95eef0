// Package server runs a KiVi node on the network:
//
//	first, err := server.Start(ctx, server.Options{Dir: "a"})
//	second, err := server.Start(ctx, server.Options{Dir: "b", Listen: "127.0.0.1:0", Join: first.Addr()})
//
// Every node stores partitions, runs the transactions of its own clients, keeps
// logs, and checks its share of the conflicts. One is elected to also run the
// commit sequencer and the snapshot server, and another takes over if it is lost.
package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/migrate"
)

// Options configures a node. Only Dir is required.
type Options struct {
	// Dir is the node's directory. One that was used embedded can be served as a first node.
	Dir string
	// Listen is by default 127.0.0.1:7420. Port 0 picks a free one.
	// An address other than loopback needs both Certs and Credentials, or Insecure.
	Listen string
	// Advertise is the host:port that other nodes and clients dial. The default is Listen, with the port that was bound.
	Advertise string
	// Join is the address of any node of the cluster, or several with commas between them. A node that has joined before remembers it.
	// The list may name the node itself, so that all can be given the same. The first of it founds a cluster if no other is in one.
	Join string
	// AcceptDataLoss starts a node whose directory is an older copy, although the cluster has no other of some of its data.
	// Commits that the copy lacks are lost. Give it for one start only.
	AcceptDataLoss bool
	// Etcd has the URLs of an etcd that keeps the cluster's metadata, in place of the embedded one.
	// Give them to every node, at every start. Over https the node shows the certificate in Certs, and trusts its CA.
	Etcd []string
	// EtcdCA, EtcdCert and EtcdKey are PEM files that stand in for those, for an etcd that has a CA of its own.
	EtcdCA, EtcdCert, EtcdKey string
	// Replicas sets the number of nodes that keep each partition, for the whole cluster.
	// The default keeps the cluster's setting, which starts at 1.
	Replicas int
	// ScaleCommand is a program and its arguments, which the leader runs without a shell. It adds "out" and an address
	// to join when the cluster needs a node, and "in" and a node's address when it has drained one. Give every node the same.
	ScaleCommand []string
	// MinNodes and MaxNodes bound that. ScaleCommand needs MaxNodes.
	MinNodes, MaxNodes int
	// Certs is this node's directory from kivi certs. With it, every connection uses TLS,
	// and only a node with a certificate of the same CA can join.
	Certs string
	// Credentials is a file from kivi credentials, whose changes take effect within a second.
	// With it, a client needs a token. It needs Certs.
	Credentials string
	// Insecure allows addresses other than loopback without Certs or Credentials.
	Insecure bool
	// HTTP is an address for a status page, Prometheus metrics at /metrics, health at /healthz and readiness at /readyz.
	// It has TLS with Certs, and with Credentials the page and the metrics need a token. The default is none.
	HTTP string
	// MaxConnections bounds the connections of clients, and so their open transactions. The default is 4,096.
	MaxConnections int
	// IdleTimeout ends a client's transaction that makes no call for so long. The default is 5 minutes.
	IdleTimeout time.Duration
	// MemoryBytes is one budget for caches, pages, transactions and queries. The default is 512 MiB, or what fits a container's limit.
	MemoryBytes int64
	// Retain is the history that is kept for [kivi.TxnOptions.AsOf]. The default is none. Give every node the same.
	Retain time.Duration
	// Logger hears of trouble in the background. The default is silence.
	Logger *slog.Logger
}

// Node is a running node.
type Node struct {
	settings config.Settings
	network  wire.Network
	listener net.Listener
	// monitors is the HTTP port, if there is one.
	monitors net.Listener
	address  string
	// anyPort says that the system has picked the port of the address.
	anyPort bool
	// assembled is closed once all parts of the node are there, or its start has failed. Until then it answers only probes.
	assembled chan struct{}
	gate      *gate
	refusals  *refusals
	budget    *budget
	// certs, keyring and metrics are nil without the options that ask for them.
	keyring *auth.Keyring
	metrics *metrics
	certs   *auth.Certs
	store   *store.Store
	cluster *cluster
	// shared is the cluster's metadata, wherever that lives.
	shared layout.Shared
	// closing ends when the node sends its clients away.
	closing context.Context
	layouts *layout.Keeper
	mover   *migrate.Mover
	node    *node.Node
	db      *kivi.DB

	mu sync.Mutex
	// undo is what Close does, last first. It is nil afterwards.
	undo []func() error
}

// Start opens a directory and serves it until Close. ctx bounds only the start.
//
// It returns once the node is up in its cluster, but does not wait long for other
// nodes that it needs and that are down. Transactions do, until those are back.
func Start(ctx context.Context, options Options) (*Node, error) {
	limits, err := limitsOf(options)
	if err != nil {
		return nil, err
	}
	return startWithin(ctx, options, limits)
}

func startWithin(ctx context.Context, options Options, limits limits) (*Node, error) {
	settings, err := config.New(options.Dir, options.MemoryBytes, options.Retain, options.Logger)
	if err != nil {
		return nil, err
	}
	settings.ApplyOverride(ctx)
	if options.Replicas < 0 {
		return nil, fmt.Errorf("the number of replicas is negative: %d", options.Replicas)
	}
	if err := scale(&settings, options); err != nil {
		return nil, err
	}
	settings.Served = true
	settings.Replicas = cmp.Or(options.Replicas, settings.Replicas)
	n := &Node{settings: settings, network: wire.NetworkOf(ctx), gate: newGate(limits), refusals: newRefusals(settings.Logger), undo: []func() error{}}
	n.assembled, n.budget = make(chan struct{}), n.newBudget()
	if err := n.start(ctx, options); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context, options Options) (err error) {
	endpoint, err := endpointOf(options)
	if err != nil {
		return err
	}
	if err := n.loadSecrets(options); err != nil {
		return err
	}
	if err := n.listen(endpoint); err != nil {
		return err
	}
	if err := n.listenForMonitors(endpoint.monitors); err != nil {
		return err
	}
	if n.store, err = store.Open(n.settings.Options); err != nil {
		return err
	}
	n.undo = append(n.undo, n.store.Close)
	var own layout.Head
	if n.cluster, own, err = newCluster(ctx, n, options); err != nil {
		return err
	}
	n.atClose(n.cluster.close)
	stopServing, assembled := sync.OnceFunc(n.serve()), sync.OnceFunc(func() { close(n.assembled) })
	n.atClose(stopServing)
	defer assembled()
	if err := n.cluster.enter(ctx, options, own); err != nil {
		return err
	}
	n.layouts = layout.NewKeeper(n.shared, n.store.SetLayout)
	if n.cluster.self == layout.FirstNode {
		if err := n.cluster.announceSelf(ctx); err != nil {
			return err
		}
	}
	n.mover = migrate.New(n.cluster.self, n.store.ForMoves(), n.layouts, n.cluster)
	n.node = node.Start(node.Config{
		Settings: n.settings, ID: n.cluster.self, Store: n.store, Layouts: n.layouts,
		Cluster: n.cluster, Shared: n.shared,
	})
	n.atClose(n.mover.Close)
	var dismissClients context.CancelFunc
	n.closing, dismissClients = context.WithCancel(context.Background())
	n.atClose(stopServing)
	assembled()
	// Other nodes are served until this one has handed over its roles.
	n.undo = append(n.undo, n.node.Stop)
	n.atClose(dismissClients)
	n.atClose(n.serveMonitors())
	if err := n.cluster.takePart(ctx); err != nil {
		return err
	}
	n.db = (*kivi.DB)(backend.NewHandle(node.DB{Node: n.node}))
	// The handle may have been closed already.
	n.atClose(func() { _ = n.db.Close() })
	if err := n.node.Join(ctx); err != nil {
		return fmt.Errorf("starting the node in %s: %w", n.settings.Dir, err)
	}
	return nil
}

// awaitAssembly returns once the node can answer any call, or else why it never will.
func (n *Node) awaitAssembly() error {
	if <-n.assembled; n.node == nil {
		return fmt.Errorf("%w: the node has failed to start", errs.ErrUnavailable)
	}
	return nil
}

func (n *Node) atClose(undo func()) {
	n.undo = append(n.undo, func() error {
		undo()
		return nil
	})
}

// DB returns the cluster's database, with this node as the manager. It is closed with the node.
func (n *Node) DB() *kivi.DB { return n.db }

// Addr returns the address at which others reach the node.
func (n *Node) Addr() string { return n.address }

// Close hands over the roles of the node and stops it. It stays a member of its cluster.
// A second Close gives [kivi.ErrClosed].
func (n *Node) Close() (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.undo == nil {
		return fmt.Errorf("the node is %w", errs.ErrClosed)
	}
	for _, undo := range slices.Backward(n.undo) {
		err = errors.Join(err, undo())
	}
	n.undo = nil
	return err
}
