package behaviour

import (
	"context"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

// fleet is whole nodes at their usual pace, with their disks, network and metadata in memory.
// Its clock is simulated, and moves only while all wait, so a busy machine changes no outcome.
type fleet struct {
	*deployment
	*network
	replicas int
	machines []*machine
	// join, if it is set, is given to every node, and so is retain.
	join   string
	retain time.Duration
	// tune, if it is set, changes the settings of the nodes that boot from then on.
	tune func(*config.Settings)
	// usual is the settings of a node, for their pace.
	usual   config.Settings
	clients []*kivi.DB
	log     transcript
}

// machine outlasts the processes that run on it.
type machine struct {
	dir, address string
	disk         *vfs.MemFS
	// skew is what its clock is ahead by.
	skew        atomic.Int64
	acceptsLoss bool
	host        *host
	// node is nil once it is closed.
	node *server.Node
}

// transcript keeps what the nodes say, for a test that fails.
type transcript struct {
	sync.Mutex
	text []byte
}

func (b *transcript) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	b.text = append(b.text, p...)
	return len(p), nil
}

// simulate runs a test on a fleet of so many nodes, whose DB is that of the first.
// It must not be parallel: Pebble pools channels, and those can't pass in or out of a simulation.
func simulate(t *testing.T, nodes, replicas int, test func(*fleet)) {
	emptyPools()
	defer emptyPools()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		f := &fleet{
			deployment: &deployment{T: t, ctx: ctx}, replicas: replicas, usual: config.Defaults("usual"),
			network: &network{listeners: map[string]*listener{}, links: map[*link]bool{}},
		}
		defer f.end()
		for range nodes {
			f.boot(f.addMachine())
		}
		if nodes > 0 {
			f.awaitBuckets()
		}
		test(f)
	})
}

func emptyPools() {
	runtime.GC()
	runtime.GC()
}

func (f *fleet) end() {
	if f.Failed() {
		f.log.Lock()
		f.Logf("the nodes said:\n%s", f.log.text)
		f.log.Unlock()
	}
	f.heal()
	for _, db := range f.clients {
		_ = db.Close()
	}
	for _, m := range slices.Backward(f.machines) {
		if m.node != nil {
			_ = m.node.Close()
		}
	}
	// The clock stops when the test returns, so what is left must run out before.
	time.Sleep(time.Minute)
}

func (f *fleet) addMachine() *machine {
	number := len(f.machines) + 1
	m := &machine{dir: fmt.Sprint("/fleet-", number), address: fmt.Sprint("127.0.0.1:", number), disk: vfs.NewStrictMem()}
	f.machines = append(f.machines, m)
	return m
}

// boot starts nodes side by side. Those that were killed have only what they had synced.
func (f *fleet) boot(machines ...*machine) {
	f.Helper()
	failures := make([]error, len(machines))
	var starts sync.WaitGroup
	for i, m := range machines {
		starts.Go(func() { failures[i] = f.start(m) })
	}
	starts.Wait()
	for _, err := range failures {
		check.OK(f, err)
	}
	if f.DB == nil {
		f.DB = machines[0].node.DB()
	}
}

func (f *fleet) start(m *machine) (err error) {
	if m.node != nil {
		// It has good reason to complain.
		_ = m.node.Close()
	}
	m.disk.ResetToSyncedState()
	m.disk.SetIgnoreSyncs(false)
	options := server.Options{Dir: m.dir, Listen: m.address, Replicas: f.replicas, Join: f.join, Retain: f.retain, AcceptDataLoss: m.acceptsLoss}
	options.Logger = slog.New(slog.NewTextHandler(&f.log, nil)).With("at", m.address)
	if f.join == "" && m.host == nil && m != f.machines[0] {
		options.Join = f.machines[0].address
	}
	f.change(func() { m.host = &host{network: f.network} })
	ctx := config.WithOverride(wire.Over(f.ctx, m.host), func(s *config.Settings) {
		tiny(s)
		s.NoBalancing = true
		if f.tune != nil {
			f.tune(s)
		}
		s.FS, s.Metadata, s.Now = m.disk, m.host, func() time.Time { return time.Now().Add(time.Duration(m.skew.Load())) }
	})
	m.node, err = server.Start(ctx, options)
	return err
}

// kill cuts the power of some machines at one instant. It does not wait, so a trap may call it.
func (f *fleet) kill(machines ...*machine) {
	f.change(func() {
		for _, m := range machines {
			m.host.dead = true
			m.disk.SetIgnoreSyncs(true)
		}
	})
}

// isolate cuts a node off from the others and from the metadata, or ends that. Clients still reach it.
func (f *fleet) isolate(m *machine, cut bool) { f.change(func() { m.host.isolated = cut }) }

func (f *fleet) shutDown(m *machine) {
	f.Helper()
	check.OK(f, m.node.Close())
	m.node = nil
}

// on returns the database as a node's own handle has it.
func (f *fleet) on(m *machine) *deployment { return f.through(m.node.DB()) }

// connect returns the database as a new client of a node has it, and the client's host.
func (f *fleet) connect(m *machine) (*deployment, *host) {
	f.Helper()
	h := &host{network: f.network, client: true}
	db, err := client.Dial(wire.Over(f.ctx, h), m.address, client.Options{})
	check.OK(f, err)
	f.clients = append(f.clients, db)
	return f.through(db), h
}

// create is the deployment's, after which every node sees the rows.
func (f *fleet) create(table string, count int) {
	f.Helper()
	f.deployment.create(table, count)
	f.strictly(func(tx *kivi.Txn) error { return tx.Put(table, 0, 0) })
}

func (d *deployment) strictly(fn func(*kivi.Txn) error) {
	d.Helper()
	check.OK(d, d.DB.Run(d.ctx, kivi.TxnOptions{Strict: true}, fn))
}

func (f *fleet) layout() *layout.Layout {
	f.Helper()
	records, err := f.metadata.Load(f.ctx, 0)
	if check.OK(f, err); len(records) == 0 {
		return layout.New()
	}
	l, err := layout.Decode(records)
	check.OK(f, err)
	return l
}

func (f *fleet) leader() *machine { return f.machines[f.layout().CurrentLeader()-1] }

func (f *fleet) at(address string) *machine {
	return f.machines[slices.IndexFunc(f.machines, func(m *machine) bool { return m.address == address })]
}

// except returns the other machines.
func (f *fleet) except(some ...*machine) []*machine {
	return slices.DeleteFunc(slices.Clone(f.machines), func(m *machine) bool { return slices.Contains(some, m) })
}

// awaitBuckets returns once no conflict bucket moves or needs to.
func (f *fleet) awaitBuckets() {
	f.Helper()
	f.eventually("the buckets", func() bool {
		l := f.layout()
		return l.Buckets.Former == nil && l.WithBucketsSpread() == l
	})
}

func (d *deployment) health() kivi.NodesReport {
	d.Helper()
	report, err := d.Nodes(d.ctx)
	check.OK(d, err)
	return report
}

func (d *deployment) awaitDown(m *machine) {
	d.Helper()
	d.eventually(m.address+" to be down", func() bool {
		return slices.ContainsFunc(d.health().Nodes, func(n kivi.Node) bool { return n.Address == m.address && n.State == "down" })
	})
}

// awaitWhole returns once every node is up, and no partition lacks a copy.
func (d *deployment) awaitWhole() {
	d.Helper()
	d.eventually("a whole cluster", func() bool {
		report := d.health()
		return report.Short+report.Offline == 0 && !slices.ContainsFunc(report.Nodes, func(n kivi.Node) bool { return n.State != "up" })
	})
}
