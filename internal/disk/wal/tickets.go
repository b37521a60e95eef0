package wal

import "github.com/kivi-engine/kivi/internal/base/mvcc"

// mostTickets remembers a few seconds of commits at the highest rates, in 6 MiB.
const mostTickets = 1 << 18

// Receipt says where a ticket's commit was logged. The commit is void if the log was closed below it.
type Receipt struct {
	Log    mvcc.LogID     `cbor:"1,keyasint,omitempty"`
	Commit mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

// Search is the result of a search for a ticket.
type Search struct {
	// Receipt has no commit if the ticket was not found.
	Receipt `cbor:"1,keyasint"`
	// Above is a timestamp above which the node remembers every ticket that it has logged.
	Above mvcc.Timestamp `cbor:"2,keyasint,omitempty"`
}

// tickets is a ring with no index, since it is added to at each commit and searched only after a failure.
type tickets struct {
	ring   []ticket
	oldest int
	above  mvcc.Timestamp
}

type ticket struct {
	name mvcc.Ticket
	Receipt
}

func (t *tickets) adder(log mvcc.LogID) func(mvcc.Ticket, mvcc.Timestamp) {
	return func(name mvcc.Ticket, commit mvcc.Timestamp) {
		added := ticket{name, Receipt{log, commit}}
		if len(t.ring) < mostTickets {
			t.ring = append(t.ring, added)
			return
		}
		t.above = max(t.above, t.ring[t.oldest].Commit)
		t.ring[t.oldest], t.oldest = added, (t.oldest+1)%mostTickets
	}
}

// Find looks for the commit of a ticket.
func (l *Log) Find(name mvcc.Ticket) (Search, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	search := Search{Above: l.tickets.above}
	for _, t := range l.tickets.ring {
		if t.name == name {
			search.Receipt = t.Receipt
		}
	}
	return search, l.err
}
