package server

import (
	"context"
	"crypto/tls"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// testNode is one node under test, with a table t that has the row 1, and what its clients need.
type testNode struct {
	*testing.T
	*Node
	ctx       context.Context
	options   Options
	authority *auth.Authority
	tls       *tls.Config
	tokens    map[auth.Right]string
	log       transcript
}

type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *transcript) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *transcript) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

func plain(*testNode, *limits) {}

func secured(s *testNode, _ *limits) {
	var err error
	s.authority, err = auth.OpenAuthority(s.TempDir())
	check.OK(s, err)
	s.options.Certs, err = s.authority.MakeNode("a")
	check.OK(s, err)
	s.tls, err = auth.Trusting(s.authority.File)
	check.OK(s, err)
	s.options.Credentials = filepath.Join(s.TempDir(), "credentials")
	for right := auth.Read; right <= auth.Admin; right++ {
		s.tokens[right] = s.grant(right.String(), right)
	}
}

// newTestNode starts a node whose time stands still, unless prepare shortens the tick.
func newTestNode(t *testing.T, prepare func(*testNode, *limits)) *testNode {
	t.Parallel()
	// A test that would hang fails instead.
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	s := &testNode{T: t, ctx: ctx, tokens: map[auth.Right]string{}}
	s.options = Options{Dir: t.TempDir(), Listen: "127.0.0.1:0", Logger: slog.New(slog.NewTextHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelDebug}))}
	l, err := limitsOf(s.options)
	check.OK(t, err)
	l.tick, l.lostClient, l.idleTxn, l.idleConn = time.Hour, 2*time.Hour, 4*time.Hour, 6*time.Hour
	prepare(s, &l)
	s.Node, err = startWithin(s.ctx, s.options, l)
	check.OK(t, err)
	t.Cleanup(func() { check.OK(t, s.Close()) })
	check.OK(t, s.db.CreateTable(ctx, kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "k", Type: kivi.Int64}, {Name: "s", Type: kivi.String}}, Key: []string{"k"}}))
	check.OK(t, s.put(s.db, 1))
	return s
}

func (s *testNode) grant(name string, right auth.Right) (token string) {
	check.OK(s, auth.Grant(s.options.Credentials, name, right, func(made string) error {
		token = made
		return nil
	}))
	return token
}

func (s *testNode) dial(right auth.Right) *kivi.DB {
	db, err := client.Dial(s.ctx, s.Addr(), client.Options{TLS: s.tls, Token: s.tokens[right]})
	check.OK(s, err)
	s.Cleanup(func() { _ = db.Close() })
	return db
}

// greet returns a bare connection of a client, which makes no call by itself.
func (s *testNode) greet(id wire.ClientID, right auth.Right) (*wire.Conn, error) {
	c, err := wire.Dial(s.ctx, s.Addr(), s.tls, wire.Greeting{Protocol: wire.Protocol, Client: id, Token: s.tokens[right]})
	if err == nil {
		s.Cleanup(c.Close)
	}
	return c, err
}

func (s *testNode) connect(id wire.ClientID, right auth.Right) *wire.Conn {
	c, err := s.greet(id, right)
	check.OK(s, err)
	return c
}

func (s *testNode) put(db *kivi.DB, k int) error {
	return db.Update(s.ctx, func(tx *kivi.Txn) error { return tx.Put("t", k, "") })
}

func (s *testNode) count(db *kivi.DB) (n int64) {
	check.OK(s, db.View(s.ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query("SELECT count(*) FROM t")
		if err != nil {
			return err
		}
		for rows.Next() {
			n = rows.Row().Int64(0)
		}
		return rows.Err()
	}))
	return n
}

func (s *testNode) eventually(what string, done func() bool) {
	s.Helper()
	for !done() {
		if time.Sleep(time.Millisecond); s.ctx.Err() != nil {
			s.Fatal("waited in vain for ", what)
		}
	}
}
