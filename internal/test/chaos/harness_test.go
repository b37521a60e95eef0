//go:build unix

package chaos

import (
	"context"
	"io"
	"net"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/txn/history"
)

func TestTheProxyTroublesOneWayOnly(t *testing.T) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	check.OK(t, err)
	defer func() { _ = listener.Close() }()
	n := &network{
		dialler: func(_ context.Context, s Socket) (party, bool) { return clients, s.isOwn() },
		target:  func(party) (string, bool) { return listener.Addr().String(), true },
	}
	t.Cleanup(n.running.Wait)
	check.OK(t, n.open(t.Context()))
	caller, err := net.Dial("tcp4", n.address(0))
	check.OK(t, err)
	defer func() { _ = caller.Close() }()
	callee, err := listener.Accept()
	check.OK(t, err)
	defer func() { _ = callee.Close() }()

	const moment = 30 * time.Millisecond
	send := func(conn net.Conn) {
		_, err := conn.Write([]byte{1})
		check.OK(t, err)
	}
	receive := func(conn net.Conn, within time.Duration) error {
		check.OK(t, conn.SetReadDeadline(time.Now().Add(within)))
		_, err := io.ReadFull(conn, []byte{0})
		return err
	}
	n.disturb(trouble{silent: true}, way{0, clients})
	send(caller)
	send(callee)
	check.OK(t, receive(callee, patience))
	check.Is(t, receive(caller, moment), os.ErrDeadlineExceeded)
	n.heal()
	check.OK(t, receive(caller, patience))

	n.disturb(trouble{delay: moment}, way{clients, 0})
	start := time.Now()
	send(caller)
	check.OK(t, receive(callee, patience))
	check.Equal(t, time.Since(start) >= moment, true)

	n.disturb(trouble{reset: true}, way{clients, 0})
	check.Is(t, receive(caller, patience), syscall.ECONNRESET)
}

func TestTheLedgerFindsLostFailedAndTornCommits(t *testing.T) {
	verify := func(outcome history.Outcome, receipt, moved bool) error {
		found := map[string]contents{bank: {}, blocks: {}, receipts: {}}
		for i := range int64(blockRows) {
			if found[blocks][i] = 0; i < accountCount {
				found[bank][i] = openingBalance
			}
		}
		if receipt {
			found[receipts][1] = 5
		}
		if moved {
			found[bank][0], found[bank][1] = openingBalance-5, openingBalance+5
		}
		return (&ledger{entries: map[int64]*entry{1: {from: 0, to: 1, amount: 5, outcome: outcome}}}).verify(found)
	}
	check.OK(t, verify(history.Unknown, true, true))
	check.OK(t, verify(history.Unknown, false, false))
	check.Is(t, verify(history.Committed, false, false), errWrong, "is lost")
	check.Is(t, verify(history.Aborted, true, true), errWrong, "though it failed")
	check.Is(t, verify(history.Unknown, true, false), errWrong, "against its receipts")
	check.Is(t, verify(history.Aborted, false, true), errWrong, "against its receipts")
}
