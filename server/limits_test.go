package server

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"
	"storj.io/drpc/drpcwire"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// nowhere is the socket of a session that has none.
type nowhere struct{ net.Conn }

func (nowhere) RemoteAddr() net.Addr { return &net.TCPAddr{} }

// pass lets some ticks go by.
func (s *testNode) pass(ticks int) {
	for range ticks {
		s.conns.sweep((*session).expire)
	}
}

func (s *testNode) socket() net.Conn {
	conn, err := new(net.Dialer).DialContext(s.ctx, "tcp", s.Addr())
	check.OK(s, err)
	s.Cleanup(func() { _ = conn.Close() })
	return conn
}

func (s *testNode) awaitEnd(conn net.Conn) {
	s.Helper()
	check.OK(s, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		s.Fatal("the node keeps the connection")
	}
}

// claim begins a transaction that locks a row.
func (s *testNode) claim(c *wire.Conn, k int64) error {
	step := wire.Step{Begin: &backend.TxnOptions{}, Table: s.layouts.Current().Tables()[0].ID, Key: key.Append(nil, value.OfInt(k)), Lock: true}
	_, err := wire.Get.Call(s.ctx, c, step)
	return err
}

func (s *testNode) fillWithLargeRows() {
	check.OK(s, s.db.Update(s.ctx, func(tx *kivi.Txn) (err error) {
		for k := 2; k < 20 && err == nil; k++ {
			err = tx.Put("t", k, strings.Repeat("x", 64<<10))
		}
		return err
	}))
}

func TestTheTransactionsOfALostClientEnd(t *testing.T) {
	s := newTestNode(t, plain)
	lost, living, pings := s.connect(1, auth.Admin), s.connect(2, auth.Admin), s.connect(2, auth.Admin)
	check.OK(t, errors.Join(s.claim(lost, 1), s.claim(living, 2)))
	check.Is(t, s.claim(s.connect(3, auth.Admin), 1), kivi.ErrConflict)
	for range 3 {
		_, err := wire.Hello.Call(s.ctx, pings, wire.Greeting{})
		check.OK(t, err)
		s.pass(1)
	}
	check.OK(t, s.put(s.db, 1))
	_, err := wire.Commit.Call(s.ctx, lost, wire.Step{})
	check.Is(t, err, kivi.ErrConflict, "did not hear from the client")
	_, err = wire.Commit.Call(s.ctx, living, wire.Step{})
	check.OK(t, err)
}

func TestAnIdleTransactionEndsWithItsResults(t *testing.T) {
	s := newTestNode(t, func(_ *testNode, l *limits) { l.lostClient = 100 * l.tick })
	s.fillWithLargeRows()
	db := s.dial(auth.Admin)
	tx, err := db.Begin(s.ctx, kivi.TxnOptions{})
	check.OK(t, err)
	check.OK(t, tx.Put("t", 1, "idle"))
	s.pass(4)
	rows, err := tx.Scan("t", kivi.Range{})
	check.OK(t, err)
	s.pass(5)
	check.Equal(t, s.conns.stats().transactions, 0)
	check.OK(t, s.put(s.db, 1))
	for rows.Next() {
		check.Equal(t, rows.Row().IsNull(0), false)
	}
	check.Is(t, rows.Err(), kivi.ErrConflict, "--idle-timeout")
	check.Is(t, tx.Commit(), kivi.ErrConflict, "--idle-timeout")
	check.Equal(t, s.refusals.count(idleTxn), 1)
}

func TestTheNodeEndsIdleTransactionsByItself(t *testing.T) {
	s := newTestNode(t, func(_ *testNode, l *limits) { l.tick, l.idleTxn = time.Millisecond, 5*time.Millisecond })
	check.OK(t, s.claim(s.connect(1, auth.Admin), 1))
	s.eventually("the rollback", func() bool { return s.refusals.count(idleTxn) == 1 })
}

func TestALongCallIsNotIdle(t *testing.T) {
	s := newTestNode(t, plain)
	c := s.connect(1, auth.Admin)
	check.OK(t, s.claim(c, 1))
	s.conns.mu.Lock()
	var running *session
	for _, running = range s.conns.sessions {
		check.OK(t, running.Enter(wire.Call{}))
	}
	s.conns.mu.Unlock()
	s.pass(100)
	running.Leave(wire.Call{}, nil)
	_, err := wire.Commit.Call(s.ctx, c, wire.Step{})
	check.OK(t, err)
}

func TestAClientDoesNotNoticeThatIdleConnectionsAreClosed(t *testing.T) {
	const idle = 4 * time.Millisecond
	s := newTestNode(t, func(_ *testNode, l *limits) { l.idleConn = idle })
	db, bare := s.dial(auth.Admin), s.connect(1, auth.Admin)
	for k := range 10 {
		// A commit as the first step is the one call that could not just be repeated.
		check.OK(t, s.put(db, k))
		time.Sleep(idle)
		s.pass(2)
	}
	check.Equal(t, s.count(db), 10)
	_, err := wire.Tables.Call(s.ctx, bare, wire.None{})
	check.Is(t, err, errs.ErrUnreachable)
}

func TestOneClientCannotTakeEveryConnection(t *testing.T) {
	s := newTestNode(t, func(_ *testNode, l *limits) { l.maxClientConns = 16 })
	first := s.connect(1, auth.Admin)
	for range 13 {
		s.connect(1, auth.Admin)
	}
	_, err := s.greet(1, auth.Admin)
	check.Is(t, err, kivi.ErrUnavailable, "--max-connections")
	s.connect(2, auth.Admin)
	s.connect(2, auth.Admin)
	_, err = s.greet(3, auth.Admin)
	check.Is(t, err, kivi.ErrUnavailable, "16 of its 16")
	check.Equal(t, s.refusals.count(tooManyConns), 2)

	// Nodes do not count against the limit.
	s.connect(0, auth.Node)
	first.Close()
	s.eventually("a free connection", func() bool { return s.conns.stats().clientConns == 15 })
	s.connect(3, auth.Admin)
}

func TestSilentCallersMakeWay(t *testing.T) {
	s := newTestNode(t, func(_ *testNode, l *limits) {
		l.maxPending, l.greetingTime, l.grace = 4, time.Hour, 10*time.Millisecond
	})
	oldest := s.socket()
	for range 7 {
		s.socket()
	}
	s.connect(0, auth.Node)
	s.awaitEnd(oldest)
	check.Equal(t, s.conns.stats().pending, 3)
}

func TestAGreetingHasADeadline(t *testing.T) {
	s := newTestNode(t, func(s *testNode, l *limits) {
		secured(s, l)
		l.greetingTime = 10 * time.Millisecond
	})
	for _, start := range []string{"", "\x03", "\x16\x03\x01", strings.Repeat("no protocol ", 1000)} {
		conn := s.socket()
		_, _ = io.WriteString(conn, start)
		s.awaitEnd(conn)
	}
	s.eventually("their places", func() bool { return s.conns.stats().pending == 0 })
}

func TestMalformedCallersCostOnlyTheirConnection(t *testing.T) {
	s := newTestNode(t, func(_ *testNode, l *limits) { l.greetingTime = time.Hour })
	frame := func(kind drpcwire.Kind, message uint64, data []byte) []byte {
		return drpcwire.AppendFrame(nil, drpcwire.Frame{ID: drpcwire.ID{Stream: 1, Message: message}, Kind: kind, Data: data, Done: true})
	}
	large := append(frame(drpcwire.KindInvoke, 1, []byte("/kivi/Calls")), frame(drpcwire.KindMessage, 2, make([]byte, 2*greetingBytes))...)
	for _, data := range [][]byte{large, bytes.Repeat([]byte{0xff}, 100)} {
		conn := s.socket()
		_, _ = conn.Write(data)
		s.awaitEnd(conn)
	}
	s.eventually("the count", func() bool { return s.refusals.count(tooLarge) > 0 && s.conns.stats().pending == 0 })

	c := s.connect(1, auth.Admin)
	_, err := wire.Method[map[int][]bool, wire.None](wire.Query).Call(s.ctx, c, map[int][]bool{11: make([]bool, 1<<20+1)})
	check.Is(t, err, nil, "number of elements")
	check.Equal(t, c.Greeting.RequestBytes, clientRequestBytes)
	c.Greeting.RequestBytes = 100
	_, err = wire.Partitions.Call(s.ctx, c, strings.Repeat("x", 100))
	check.Is(t, err, kivi.ErrTooLarge)
	check.Equal(t, s.count(s.dial(auth.Admin)), 1)
}

func TestALoadIsSentInPartsThatFit(t *testing.T) {
	s := newTestNode(t, plain)
	fields := arrow.NewSchema([]arrow.Field{{Name: "k", Type: arrow.PrimitiveTypes.Int64}, {Name: "s", Type: arrow.BinaryTypes.String}}, nil)
	builder := array.NewRecordBuilder(memory.DefaultAllocator, fields)
	// The small rows come first, so that the large ones share a batch.
	for i, k := range []int64{2, 3, 4, 5, 6, 7, 1} {
		builder.Field(0).(*array.Int64Builder).Append(k)
		builder.Field(1).(*array.StringBuilder).Append(strings.Repeat("x", i/4*(11<<20)))
	}
	records, err := array.NewRecordReader(fields, []arrow.Record{builder.NewRecord()})
	check.OK(t, err)
	_, err = s.dial(auth.Admin).Load(s.ctx, "t", records)
	check.Is(t, err, kivi.ErrDuplicateKey, "row 7")
}

func TestOpenResultsAreBounded(t *testing.T) {
	s := newTestNode(t, plain)
	s.fillWithLargeRows()
	err := s.dial(auth.Admin).View(s.ctx, func(tx *kivi.Txn) error {
		for range 257 {
			rows, err := tx.Scan("t", kivi.Range{From: []any{18}})
			if check.OK(t, err); !rows.Next() {
				return rows.Err()
			}
		}
		return nil
	})
	check.Is(t, err, kivi.ErrTooLarge, "256 results")
	check.Equal(t, s.refusals.count(noCursor), 1)
}
