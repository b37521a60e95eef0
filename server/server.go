// Package server runs a KiVi node on the network:
//
//	first, err := server.Start(ctx, server.Options{Dir: "a"})
//	second, err := server.Start(ctx, server.Options{Dir: "b", Listen: "127.0.0.1:0", Join: first.Addr()})
//
// Every node stores partitions, runs the transactions of its own clients, keeps logs, and checks its share of the conflicts.
// One node is elected leader and also orders the commits. Another takes over if the leader is lost.
//
// In the source, server.go starts a node, session.go answers its calls, and cluster.go makes it a member of its cluster.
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
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/migrate"
)

// Options configures a node. Only Dir is required.
type Options struct {
	// Dir is the node's directory. A directory that package engine has used can be served as the first node of a cluster.
	Dir string
	// Listen is the address to listen on, by default 127.0.0.1:7420. Port 0 picks a free port. An address other than
	// loopback needs both Certs and Credentials, or else Insecure.
	Listen string
	// Advertise is the host:port that other nodes and clients dial. The default is Listen, with the port that was bound.
	Advertise string
	// Join is the address of any node of the cluster, or several with commas between them. A node that has joined remembers its cluster.
	// All nodes can be given the same list: the first node on it founds a cluster if none of the others is in one.
	Join string
	// AcceptDataLoss starts a node whose directory is an older copy, even if no other node has some of its data. The
	// commits that the copy lacks are lost. Set it for one start only.
	AcceptDataLoss bool
	// Etcd has the URLs of an external etcd that keeps the cluster's metadata, in place of the embedded etcd. Give them to every
	// node, at every start. Over https the node presents the certificate in Certs, and trusts the CA in Certs.
	Etcd []string
	// EtcdCA, EtcdCert and EtcdKey are PEM files to use in place of Certs, for an etcd that has a CA of its own.
	EtcdCA, EtcdCert, EtcdKey string
	// Replicas sets the number of nodes that keep each partition, for the whole cluster.
	// The default keeps the cluster's setting, which starts at 1.
	Replicas int
	// ScaleCommand is a program and its arguments, which the leader runs without a shell. The leader appends "out" and an address to join when the
	// cluster needs a node, or "in" and a node's address when it has drained that node. Give every node the same command.
	ScaleCommand []string
	// MinNodes and MaxNodes bound the size to which ScaleCommand takes the cluster. ScaleCommand needs MaxNodes.
	MinNodes, MaxNodes int
	// Certs is the directory that "kivi certs" made for this node. With it, every connection uses TLS, and only a
	// node with a certificate of the same CA can join.
	Certs string
	// Credentials is a file that "kivi credentials" wrote. With it, a client needs a token. Changes to the file take
	// effect within a second. It needs Certs.
	Credentials string
	// Insecure allows addresses other than loopback without Certs or Credentials.
	Insecure bool
	// HTTP is an address for a status page, Prometheus metrics at /metrics, health at /healthz and readiness at /readyz.
	// It has TLS with Certs, and with Credentials the page and the metrics need a token. The default is none.
	HTTP string
	// MaxConnections bounds the connections of clients, and so their open transactions. The default is 4,096.
	MaxConnections int
	// IdleTimeout ends a client's transaction that makes no call for this long. The default is 5 minutes.
	IdleTimeout time.Duration
	// MemoryBytes is one budget for caches, pages, transactions and queries. The default is 512 MiB, or what fits a container's limit.
	MemoryBytes int64
	// Retain is how much history is kept for [kivi.TxnOptions.AsOf]. The default is none. Give every node the same value.
	Retain time.Duration
	// QueryTimeout fails a query, or a statement that writes, that has not ended after this long. The error is a
	// [context.DeadlineExceeded], and the transaction can go on. The default is no limit.
	QueryTimeout time.Duration
	// Logger receives reports of background work and its failures. By default nothing is logged.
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
	// anyPort is set if the system picked the port of address.
	anyPort bool
	// started is closed once all parts of the node exist, or its start has failed. Until then the node answers only probes.
	started  chan struct{}
	conns    *connTable
	refusals *refusals
	budget   *budget
	// certs, keyring and metrics are nil without the options that ask for them.
	keyring *auth.Keyring
	metrics *metrics
	certs   *auth.Certs
	store   *store.Store
	cluster *cluster
	// closing ends when the node sends its clients away.
	closing context.Context
	layouts *layout.Keeper
	mover   *migrate.Mover
	node    *node.Node
	db      *kivi.DB

	mu sync.Mutex
	// closers are the steps of Close, which runs them in reverse order and then sets the slice to nil.
	closers []func() error
}

// Start opens a directory and serves it until [Node.Close]. ctx bounds only the start.
//
// Start returns once the node is up in its cluster. It does not wait long for other nodes that it needs and that
// are down. Transactions then wait until those nodes are back.
func Start(ctx context.Context, options Options) (*Node, error) {
	limits, err := limitsOf(options)
	if err != nil {
		return nil, err
	}
	return startWithin(ctx, options, limits)
}

func startWithin(ctx context.Context, options Options, limits limits) (*Node, error) {
	settings, err := config.New(options.Dir, options.MemoryBytes, options.Retain, options.Logger)
	if err == nil {
		err = settings.LimitQueries(options.QueryTimeout)
	}
	if err != nil {
		return nil, err
	}
	settings.ApplyOverride(ctx)
	if options.Replicas < 0 {
		return nil, fmt.Errorf("the number of replicas is negative: %d", options.Replicas)
	}
	if err := applyScaling(&settings, options); err != nil {
		return nil, err
	}
	settings.Served = true
	settings.Replicas = cmp.Or(options.Replicas, settings.Replicas)
	n := &Node{settings: settings, network: wire.NetworkOf(ctx), started: make(chan struct{}), closers: []func() error{}}
	n.conns, n.refusals, n.budget = newConnTable(limits), newRefusals(settings.Logger), n.newBudget()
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
	n.settings.BeforeUpgrade = func(identity catalog.Identity) error { return n.checkUpgrade(ctx, identity, options.Join) }
	if n.store, err = store.Open(n.settings.Options); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	var own layout.Head
	if n.cluster, own, err = newCluster(ctx, n, options); err != nil {
		return err
	}
	n.atClose(n.cluster.peers.close)
	stopServing, started := sync.OnceFunc(n.serve()), sync.OnceFunc(func() { close(n.started) })
	n.atClose(stopServing)
	defer started()
	if err := n.cluster.enter(ctx, options, own); err != nil {
		return err
	}
	n.layouts = n.cluster.layouts
	n.mover = migrate.New(n.cluster.self, n.store.ForMoves(), n.layouts, n.cluster)
	n.node = node.Start(node.Config{
		Settings: n.settings, ID: n.cluster.self, Store: n.store, Layouts: n.layouts, Cluster: n.cluster, Shared: n.cluster.metadata.shared,
	})
	n.atClose(n.mover.Close)
	var disconnectClients context.CancelFunc
	n.closing, disconnectClients = context.WithCancel(context.Background())
	n.atClose(stopServing)
	started()
	// Other nodes are served until this one has handed over its roles.
	n.closers = append(n.closers, n.node.Stop)
	n.atClose(disconnectClients)
	n.atClose(n.serveMonitors())
	if err := n.cluster.startBackground(ctx); err != nil {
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

// awaitStart waits until the node can answer calls, and returns an error if its start has failed.
func (n *Node) awaitStart() error {
	if <-n.started; n.node == nil {
		return fmt.Errorf("%w: the node has failed to start", errs.ErrUnavailable)
	}
	return nil
}

func (n *Node) atClose(undo func()) {
	n.closers = append(n.closers, func() error {
		undo()
		return nil
	})
}

// DB returns a handle of the cluster's database, whose transactions run on this node. It is closed with the node.
func (n *Node) DB() *kivi.DB { return n.db }

// Addr returns the address at which others reach the node.
func (n *Node) Addr() string { return n.address }

// Close passes the node's roles to other nodes and stops it. The node stays a member of its cluster. A second Close returns [kivi.ErrClosed].
func (n *Node) Close() (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closers == nil {
		return fmt.Errorf("the node is %w", errs.ErrClosed)
	}
	for _, undo := range slices.Backward(n.closers) {
		err = errors.Join(err, undo())
	}
	n.closers = nil
	return err
}
