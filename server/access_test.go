package server

import (
	"crypto/tls"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// clientCalls has the least right of each call that a client may make. Every other is for nodes.
var clientCalls = map[auth.Right]string{
	auth.Anyone: "Hello",
	auth.Read:   "Balancing Fetch Freshen Health Partitions Tables txn/Commit txn/Exec txn/Get txn/Query txn/Rollback txn/Scan txn/Snapshot txn/Table txn/Tables txn/Write",
	auth.Write:  "DeleteRange Publish Replace ReserveRowIDs Resolve txn/Add txn/Insert txn/Load txn/Lock txn/Put",
	auth.Admin:  "Alter Check Compact CreateTable Define Drain DropTable Merge Move Moved PauseBalancer Split txn/Create Undrain",
}

func TestEveryCallChecksItsRight(t *testing.T) {
	s := newTestNode(t, secured)
	needs := map[string]auth.Right{}
	for right, names := range clientCalls {
		for name := range strings.FieldsSeq(names) {
			needs["/kivi/"+name] = right
		}
	}
	for right := auth.Read; right <= auth.Admin; right++ {
		for _, call := range handlers() {
			needed, listed := needs[call.Name]
			if !listed {
				needed = auth.Node
			}
			c := s.connect(1, right)
			// No handler takes this request, so one that is allowed does nothing.
			_, err := wire.Method[float64, wire.None](call.Name).Call(s.ctx, c, 0.5)
			if c.Close(); err == nil || errors.Is(err, kivi.ErrDenied) != (right < needed) {
				t.Errorf("%s needs the %v right, and with %v gives: %v", call.Name, needed, right, err)
			}
		}
	}
	for _, call := range handlers() {
		reply := handlers().Answer(s.ctx, &session{Node: s.Node, conn: &connection{socket: nowhere{}}}, []byte(call.Name), nil, nil)
		check.Equal(t, strings.Contains(string(reply), kivi.ErrDenied.Error()), call.Name != string(wire.Hello))
	}
}

func TestAReaderWritesThroughNoStep(t *testing.T) {
	s := newTestNode(t, secured)
	table, k := s.layouts.Current().Tables()[0], key.Append(nil, value.OfInt(1))
	deletion := mvcc.Writes(nil).AppendWrite(table.ID, k, nil)
	rangeDelete := mvcc.Writes(nil).Append(mvcc.DeleteRange(table.ID, mvcc.RangeTombstone{}))
	c := s.connect(1, auth.Read)
	for _, call := range handlers() {
		if !strings.HasPrefix(call.Name, "/kivi/txn/") || call.Name == string(wire.Rollback) {
			continue
		}
		for _, step := range []wire.Step{{Writes: deletion}, {Writes: rangeDelete}, {Lock: true}, {Scan: &backend.Scan{SkipLocked: true}}} {
			for _, deferred := range []bool{false, true} {
				step.Begin, step.Table, step.Key = &backend.TxnOptions{Deferred: deferred}, table.ID, k
				_, err := wire.Method[wire.Step, wire.Outcome](call.Name).Call(s.ctx, c, step)
				check.Is(t, err, kivi.ErrDenied)
				check.Equal(t, s.conns.stats().transactions, 0)
			}
		}
	}
	reader := s.dial(auth.Read)
	check.Is(t, s.put(reader, 2), kivi.ErrDenied, "write right")
	check.Is(t, reader.Update(s.ctx, func(tx *kivi.Txn) error {
		// A refusal that is ignored still fails the commit.
		_ = tx.Insert("t", 2, "")
		return nil
	}), kivi.ErrDenied)
	_, err := reader.Exec(s.ctx, "DELETE FROM t")
	check.Is(t, err, kivi.ErrDenied, "write right")
	for _, sql := range []string{"DELETE FROM t RETURNING *", "WITH x AS (SELECT 1) DELETE FROM t", "EXPLAIN ANALYZE DELETE FROM t", "FROM t FOR UPDATE"} {
		check.Is(t, reader.Update(s.ctx, func(tx *kivi.Txn) error {
			_, err := tx.Query(sql)
			check.Is(t, err, kivi.ErrDenied, "write right")
			return nil
		}), kivi.ErrDenied)
	}
	check.Equal(t, s.count(reader), 1)
	writer := s.dial(auth.Write)
	check.OK(t, s.put(writer, 2))
	check.Is(t, writer.DropTable(s.ctx, "t"), kivi.ErrDenied, "admin right")
	_, err = writer.Exec(s.ctx, "DROP TABLE t")
	check.Is(t, err, kivi.ErrDenied, "admin right")
	_, err = writer.Exec(s.ctx, "INSERT OR IGNORE INTO t FROM t")
	check.OK(t, err)
	check.Equal(t, s.count(writer), 2)
}

func TestCredentialsChangeWithoutARestart(t *testing.T) {
	s := newTestNode(t, func(s *testNode, l *limits) {
		secured(s, l)
		l.tick = time.Millisecond
	})
	old, token := s.dial(auth.Write), s.tokens[auth.Write]
	tx, err := old.Begin(s.ctx, kivi.TxnOptions{})
	check.OK(t, err)
	check.OK(t, tx.Put("t", 2, ""))

	s.tokens[auth.Write] = s.grant("next", auth.Write)
	next := s.dial(auth.Write)
	check.OK(t, auth.Revoke(s.options.Credentials, "write"))
	s.eventually("the revocation", func() bool { return s.keyring.RightOf(auth.HashOf(token)) == auth.Anyone })
	check.Is(t, tx.Commit(), kivi.ErrDenied, "revoked")
	_, err = old.Tables(s.ctx)
	check.Is(t, err, kivi.ErrDenied)
	check.Equal(t, s.count(next), 1)
	check.OK(t, s.put(next, 2))
	if log := s.log.String(); !strings.Contains(log, "revoked") || auth.Redact(log) != log {
		t.Errorf("the log must have the refusal, and no token:\n%s", log)
	}
}

func TestWhoIsLetIn(t *testing.T) {
	s := newTestNode(t, secured)
	foreign, err := auth.OpenAuthority(t.TempDir())
	check.OK(t, err)
	distrust, err := auth.Trusting(foreign.File)
	check.OK(t, err)
	for want, options := range map[string]client.Options{
		"needs TLS":     {},
		"needs a token": {TLS: s.tls},
		"not among":     {TLS: s.tls, Token: "wrong"},
		"check the CA":  {TLS: distrust, Token: s.tokens[auth.Admin]},
	} {
		_, err := client.Dial(s.ctx, s.Addr(), options)
		check.Is(t, err, kivi.ErrDenied, want)
	}
	_, err = client.Dial(s.ctx, s.Addr(), client.Options{Token: s.tokens[auth.Admin]})
	check.Is(t, err, nil, "only sent over TLS")

	join := func(certs string) (*Node, error) {
		return Start(s.ctx, Options{Dir: t.TempDir(), Listen: "127.0.0.1:0", Join: s.Addr(), Certs: certs})
	}
	_, err = join("")
	check.Is(t, err, kivi.ErrDenied, "--certs")
	v, err := foreign.MakeNode("b")
	check.OK(t, err)
	_, err = join(v)
	check.Is(t, err, kivi.ErrDenied, "certificate")

	// Neither an admin's token nor another CA's certificate makes a node.
	strangerCerts, err := auth.Load(v)
	check.OK(t, err)
	posing := s.tls.Clone()
	posing.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &strangerCerts.Dialing().Certificates[0], nil
	}
	_, err = wire.Dial(s.ctx, s.Addr(), posing, wire.Greeting{Protocol: wire.Protocol})
	check.Is(t, err, nil)
	_, err = wire.Method[wire.None, wire.None](joinCall).Call(s.ctx, s.connect(0, auth.Admin), wire.None{})
	check.Is(t, err, kivi.ErrDenied, "only for nodes")
	check.Equal(t, len(s.layouts.Current().Nodes), 1)
}

func TestAClientWithTLSIsToldOfANodeWithout(t *testing.T) {
	s := newTestNode(t, plain)
	_, err := client.Dial(s.ctx, s.Addr(), client.Options{TLS: &tls.Config{}})
	check.Is(t, err, errors.ErrUnsupported, "does not use TLS")
}

func TestOtherProtocolVersionsAreNamed(t *testing.T) {
	s := newTestNode(t, plain)
	for _, g := range []wire.Greeting{{Protocol: 7}, {Protocol: 7, Client: 1}} {
		_, err := wire.Dial(s.ctx, s.Addr(), nil, g)
		check.Is(t, err, errors.ErrUnsupported, "protocol 7", " 2;")
	}
	check.Is(t, errors.New(s.log.String()), nil, "protocol 7")
}

// Only the decision is tested, so that nothing but loopback is ever bound.
func TestAnOpenAddressNeedsSecurityOrInsecure(t *testing.T) {
	const open, loopback = "192.0.2.1:7420", "127.0.0.1:0"
	for _, options := range []Options{
		{Listen: open}, {Listen: "db.example.org:7420"}, {Listen: "0.0.0.0:7420", Advertise: open}, {Listen: ":7420", Advertise: "127.0.0.1:7420"},
		{Listen: "[::]:7420", Advertise: open}, {Listen: loopback, Advertise: open}, {Listen: loopback, HTTP: ":9090"},
	} {
		for _, given := range []Options{{}, {Certs: "c"}, {Credentials: "f"}, {Certs: "c", Credentials: "f"}, {Insecure: true}} {
			options.Certs, options.Credentials, options.Insecure = given.Certs, given.Credentials, given.Insecure
			if _, err := endpointOf(options); given.Insecure || given.Certs != "" && given.Credentials != "" {
				check.OK(t, err)
			} else {
				check.Is(t, err, errors.ErrUnsupported, "loopback", "--insecure")
			}
		}
	}
	for _, address := range []string{"", "localhost:1", "127.0.0.2:0", "[::1]:0"} {
		_, err := endpointOf(Options{Listen: address})
		check.OK(t, err)
	}
	for _, advertise := range []string{"", "0.0.0.0:7420", "host", "host:0", ":7420"} {
		_, err := endpointOf(Options{Listen: "0.0.0.0:7420", Advertise: advertise, Insecure: true})
		check.Is(t, err, nil, "advertise")
	}
	_, err := Start(t.Context(), Options{Dir: t.TempDir(), Listen: loopback, Credentials: filepath.Join(t.TempDir(), "f")})
	check.Is(t, err, nil, "needs --certs")
}

func TestANodeGoesByItsAdvertisedAddress(t *testing.T) {
	s := newTestNode(t, func(s *testNode, _ *limits) { s.options.Advertise = "localhost:1" })
	check.Equal(t, s.Addr(), "localhost:1")
	c, err := wire.Dial(s.ctx, s.listener.Addr().String(), nil, wire.Greeting{Protocol: wire.Protocol, Client: 1})
	check.OK(t, err)
	defer c.Close()
	check.Equal(t, c.Greeting.Members, []string{"localhost:1"})
}
