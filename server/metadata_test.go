package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.etcd.io/etcd/client/pkg/v3/transport"
	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// testCluster is nodes in one process, for tests of their metadata.
type testCluster struct {
	*testing.T
	ctx     context.Context
	root    string
	options Options
	nodes   map[int]*Node
}

func newTestCluster(t *testing.T, options Options) *testCluster {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	c := &testCluster{T: t, ctx: ctx, root: t.TempDir(), options: options, nodes: map[int]*Node{}}
	t.Cleanup(func() {
		for i := range c.nodes {
			c.stop(i)
		}
	})
	return c
}

func (c *testCluster) dir(i int) string { return filepath.Join(c.root, fmt.Sprint(i)) }

// optionsOf has node i join at another, unless that is zero.
func (c *testCluster) optionsOf(i, join int) Options {
	options := c.options
	if options.Dir, options.Listen = c.dir(i), "127.0.0.1:0"; join != 0 {
		options.Join = c.nodes[join].Addr()
	}
	return options
}

func (c *testCluster) start(i, join int) {
	c.Helper()
	n, err := Start(c.ctx, c.optionsOf(i, join))
	check.OK(c, err)
	c.nodes[i] = n
}

func (c *testCluster) stop(ids ...int) {
	for _, i := range ids {
		check.OK(c, c.nodes[i].Close())
		delete(c.nodes, i)
	}
}

func (c *testCluster) eventually(try func() error) {
	c.Helper()
	for backoff := new(wait.Backoff); ; {
		err := try()
		if err == nil {
			return
		}
		check.OK(c, backoff.Wait(c.ctx, err))
	}
}

// agree waits until every node that runs has these voters, and reads a layout with the addresses of all of them and so many tables.
func (c *testCluster) agree(tables int, voters ...layout.NodeID) {
	c.Helper()
	for i, n := range c.nodes {
		c.eventually(func() error {
			records, err := n.cluster.metadata.shared.Load(c.ctx, 0)
			if err != nil {
				return err
			}
			l, err := layout.Decode(records)
			check.OK(c, err)
			check.Equal(c, len(l.Tables()), tables)
			for _, other := range c.nodes {
				if l.Address(other.cluster.self) != other.Addr() {
					return fmt.Errorf("the layout lacks the address of node %d", other.cluster.self)
				}
			}
			if got := n.cluster.Voters(); fmt.Sprint(got) != fmt.Sprint(voters) {
				return fmt.Errorf("node %d has the voters %v", i, got)
			}
			return nil
		})
	}
}

func createNumbered(ctx context.Context, db *kivi.DB, number int) error {
	return db.CreateTable(ctx, kivi.Schema{Name: fmt.Sprint("t", number), Columns: []kivi.Column{{Name: "k", Type: kivi.Int64}}, Key: []string{"k"}})
}

func certsForLoopback(t *testing.T) (dir string, certs *auth.Certs) {
	authority, err := auth.OpenAuthority(t.TempDir())
	check.OK(t, err)
	dir, err = authority.MakeNode("127.0.0.1")
	check.OK(t, err)
	certs, err = auth.Load(dir)
	check.OK(t, err)
	return dir, certs
}

func TestEtcdGrowsToThreeVotersOverTLS(t *testing.T) {
	t.Parallel()
	dir, certs := certsForLoopback(t)
	c := newTestCluster(t, Options{Certs: dir})
	for i, want := range [][]layout.NodeID{nil, {1}, {1, 2, 3}, {1, 2, 3}} {
		c.start(i+1, i)
		check.Equal(t, c.nodes[i+1].cluster.Voters(), want)
	}
	check.OK(t, createNumbered(c.ctx, c.nodes[4].DB(), 1))
	_, err := os.Stat(filepath.Join(c.dir(4), "etcd"))
	check.Is(t, err, os.ErrNotExist)

	members := func(scheme string, config *tls.Config) error {
		client := http.Client{Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true}, Timeout: time.Minute}
		reply, err := client.Get(scheme + "://" + c.nodes[2].Addr() + "/members")
		if err != nil {
			return err
		}
		check.Equal(t, reply.StatusCode, http.StatusOK)
		return reply.Body.Close()
	}
	client, err := auth.Trusting(certs.CAFile)
	check.OK(t, err)
	check.OK(t, members("https", certs.Dialing()))
	check.Is(t, members("https", client), nil)
	check.Is(t, members("http", nil), nil)

	c.stop(1)
	c.agree(1, 1, 2, 3)
	c.stop(2)
	_, err = c.nodes[4].cluster.metadata.shared.Lease(c.ctx)
	check.Is(t, err, errs.ErrUnreachable, "quorum")
}

func TestVotersFindEachOtherAtNewAddresses(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	for i := range 3 {
		c.start(i+1, i)
	}
	check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
	for i := 3; i > 0; i-- {
		c.stop(i)
		c.start(i, 0)
		c.agree(1, 1, 2, 3)
	}
	c.stop(1, 2, 3)
	c.start(1, 0)
	c.start(2, 1)
	c.start(3, 1)
	c.agree(1, 1, 2, 3)

	// A voter without its files becomes a new member, among others whose stored URLs are stale.
	c.stop(2)
	check.OK(t, os.RemoveAll(filepath.Join(c.dir(2), "etcd")))
	c.start(2, 3)
	c.eventually(func() error {
		if voters := c.nodes[2].cluster.metadata.member.List().Voters; len(voters) < 3 || c.nodes[2].cluster.metadata.member.List().Index == 0 {
			return fmt.Errorf("its own etcd has the voters %v", voters)
		}
		return nil
	})
	c.agree(1, 1, 2, 3)
}

func TestAWipedNodeReplacesItsFormerEtcdMember(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	c.start(1, 0)
	c.start(2, 1)
	// No other test takes this host's port while the node is down.
	options := c.optionsOf(3, 1)
	options.Listen = "127.0.3.1:0"
	n, err := Start(c.ctx, options)
	if err != nil && c.ctx.Err() == nil && errors.As(err, new(*net.OpError)) {
		t.Skip("it needs a loopback host other than 127.0.0.1: ", err)
	}
	check.OK(t, err)
	check.OK(t, errors.Join(n.Close(), os.RemoveAll(options.Dir)))
	options.Listen = n.Addr()
	c.nodes[4], err = Start(c.ctx, options)
	check.OK(t, err)
	c.agree(0, 1, 2, 4)
}

func TestAFirstNodeWithoutItsEtcdSaysSo(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	c.start(1, 0)
	c.start(2, 1)
	c.stop(2, 1)
	check.OK(t, os.RemoveAll(filepath.Join(c.dir(1), "etcd")))
	_, err := Start(c.ctx, c.optionsOf(1, 0))
	check.Is(t, err, kivi.ErrCorrupt, "metadata is missing")
}

// startEtcd runs an etcd with its default limits, which with certs takes only clients of their CA.
func startEtcd(t *testing.T, certs *auth.Certs) []string {
	config, scheme := embed.NewConfig(), "http"
	if certs != nil {
		scheme = "https"
		config.ClientTLSInfo = transport.TLSInfo{CertFile: certs.CertFile, KeyFile: certs.KeyFile, TrustedCAFile: certs.CAFile, ClientCertAuth: true}
	}
	config.Dir, config.ListenPeerUrls, config.ListenClientUrls = t.TempDir(), nil, []url.URL{{Scheme: scheme, Host: "127.0.0.1:0"}}
	config.InitialClusterToken, config.EnableGRPCGateway = config.Dir, false
	config.ZapLoggerBuilder, config.TickMs, config.ElectionMs = embed.NewZapLoggerBuilder(zap.NewNop()), 20, 100
	etcd, err := embed.StartEtcd(config)
	check.OK(t, err)
	<-etcd.Server.ReadyNotify()
	t.Cleanup(etcd.Close)
	return []string{scheme + "://" + etcd.Clients[0].Addr().String()}
}

func TestAnExternalEtcd(t *testing.T) {
	t.Parallel()
	dir, certs := certsForLoopback(t)
	options, another := Options{Certs: dir, Etcd: startEtcd(t, certs)}, startEtcd(t, nil)
	c := newTestCluster(t, options)

	// The first node brings more tables than etcd takes operations.
	const tables = 130
	db, err := engine.Open(c.dir(1), engine.Options{})
	check.OK(t, err)
	for i := range tables {
		check.OK(t, createNumbered(c.ctx, db, i))
	}
	check.OK(t, db.Close())
	for i := range 3 {
		c.start(i+1, i)
	}
	check.OK(t, createNumbered(c.ctx, c.nodes[3].DB(), tables))
	c.stop(2)
	c.start(2, 0)
	c.agree(tables + 1)
	_, err = os.Stat(filepath.Join(c.dir(1), "etcd"))
	check.Is(t, err, os.ErrNotExist)

	neighbour := newTestCluster(t, options)
	neighbour.start(1, 0)
	neighbour.agree(0)
	neighbour.stop(1)
	_, err = engine.Open(neighbour.dir(1), engine.Options{})
	check.Is(t, err, nil, "one node of a cluster")

	embedded := newTestCluster(t, Options{Certs: dir})
	embedded.start(1, 0)
	embedded.start(2, 1)
	embedded.stop(2)
	for want, wrong := range map[string]struct {
		options Options
		etcd    []string
	}{
		"start it with --etcd":    {neighbour.optionsOf(1, 0), nil},
		"start it without --etcd": {embedded.optionsOf(2, 0), another},
		"uses an external etcd":   {c.optionsOf(4, 2), nil},
		"uses another etcd":       {c.optionsOf(4, 2), another},
		"uses embedded etcd":      {embedded.optionsOf(3, 1), another},
		"does not have":           {neighbour.optionsOf(1, 0), another},
		"not the URL":             {c.optionsOf(4, 0), []string{"127.0.0.1:2379"}},
		"no user or password":     {c.optionsOf(4, 0), []string{"http://u:p@" + another[0][len("http://"):]}},
	} {
		wrong.options.Etcd = wrong.etcd
		_, err := Start(c.ctx, wrong.options)
		check.Is(t, err, nil, want)
	}
}

func TestDrainsReplaceVotersDownToOneNode(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	for i := range 4 {
		c.start(i+1, i)
	}
	check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
	drain := func(i int) {
		check.OK(t, c.nodes[4].DB().Drain(c.ctx, c.nodes[i].Addr()))
		c.stop(i)
	}
	drain(2)
	c.agree(1, 1, 3, 4)
	drain(3)
	check.Equal(t, len(c.nodes[4].cluster.Voters()), 1)
	drain(1)
	c.agree(1, 4)
	c.stop(4)
	c.start(4, 0)
	check.OK(t, createNumbered(c.ctx, c.nodes[4].DB(), 2))
	c.start(1, 4)
	c.start(2, 4)
	c.agree(2, 1, 2, 4)
}

func TestTheFirstOfTwoNodesStartsAgainAfterItsDrain(t *testing.T) {
	t.Parallel()
	c := newTestCluster(t, Options{})
	c.start(1, 0)
	c.start(2, 1)
	check.OK(t, c.nodes[2].DB().Drain(c.ctx, c.nodes[1].Addr()))
	c.stop(1)
	c.start(1, 2)
	check.OK(t, createNumbered(c.ctx, c.nodes[1].DB(), 1))
	c.agree(1, 2)
}

func TestAnExternalEtcdWithACAOfItsOwn(t *testing.T) {
	t.Parallel()
	dir, _ := certsForLoopback(t)
	_, theirs := certsForLoopback(t)
	etcd := startEtcd(t, theirs)
	for _, certs := range []string{dir, ""} {
		c := newTestCluster(t, Options{Certs: certs, Etcd: etcd, EtcdCA: theirs.CAFile, EtcdCert: theirs.CertFile, EtcdKey: theirs.KeyFile})
		c.start(1, 0)
		c.start(2, 1)
		check.OK(t, createNumbered(c.ctx, c.nodes[2].DB(), 1))
		c.agree(1)
	}
	for want, options := range map[string]Options{
		"need --etcd":          {EtcdCA: theirs.CAFile},
		"given together":       {Etcd: etcd, EtcdCert: theirs.CertFile},
		"holds no certificate": {Etcd: etcd, EtcdCA: theirs.KeyFile},
	} {
		_, err := Start(t.Context(), newTestCluster(t, options).optionsOf(1, 0))
		check.Is(t, err, nil, want)
	}
}
