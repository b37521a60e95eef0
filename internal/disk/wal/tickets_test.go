package wal

import (
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// commitTickets logs one group of commits, whose tickets are their timestamps plus 1000.
func commitTickets(t *testing.T, l *Log, log mvcc.LogID, first, last mvcc.Timestamp) {
	g := Group{Log: log, Newest: last, Writes: []mvcc.Writes{mvcc.Writes(nil).AppendCommit(last).AppendWrite(1, []byte("key"), make([]byte, smallestCut))}}
	for ts := first; ts <= last; ts++ {
		g.Tickets = g.Tickets.AppendCommit(ts).AppendTicket(mvcc.Ticket(ts + 1000))
	}
	check.OK(t, l.Append(g))
}

func find(t *testing.T, l *Log, name mvcc.Ticket) Search {
	search, err := l.Find(name)
	check.OK(t, err)
	return search
}

func TestTicketsSurviveACrash(t *testing.T) {
	fs := vfs.NewMem()
	l := open(t, fs)
	commitTickets(t, l, 7, 1, 2)
	commitTickets(t, l, 8, 3, 3)
	for _, l := range []*Log{l, open(t, fs)} {
		check.Equal(t, find(t, l, 1001), Search{Receipt: Receipt{Log: 7, Commit: 1}})
		check.Equal(t, find(t, l, 1003), Search{Receipt: Receipt{Log: 8, Commit: 3}})
		check.Equal(t, find(t, l, 1004), Search{})
	}
}

func TestASearchSaysWhatACutHasLost(t *testing.T) {
	fs := vfs.NewMem()
	l := open(t, fs)
	commitTickets(t, l, 7, 1, 2)
	check.OK(t, l.Cut(2))
	commitTickets(t, l, 7, 3, 3)
	check.Equal(t, find(t, l, 1002), Search{Receipt: Receipt{Log: 7, Commit: 2}})

	l = open(t, fs)
	check.Equal(t, find(t, l, 1002), Search{Above: 2})
	check.Equal(t, find(t, l, 1003), Search{Receipt{Log: 7, Commit: 3}, 2})
}

func TestTheOldestTicketsAreForgotten(t *testing.T) {
	l := open(t, vfs.NewMem())
	commitTickets(t, l, 7, 1, mostTickets)
	check.Equal(t, find(t, l, 1001), Search{Receipt: Receipt{Log: 7, Commit: 1}})

	commitTickets(t, l, 7, mostTickets+1, mostTickets+2)
	check.Equal(t, find(t, l, 1002), Search{Above: 2})
	check.Equal(t, find(t, l, 1003), Search{Receipt{Log: 7, Commit: 3}, 2})
	check.Equal(t, find(t, l, mostTickets+1002).Commit, mostTickets+2)
}

func TestAClosedLogVouchesForNoTicket(t *testing.T) {
	l := open(t, vfs.NewMem())
	check.OK(t, l.Close())
	_, err := l.Find(1)
	check.Is(t, err, errClosed)
}
