package sim

import (
	"context"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/disk/wal"
	"github.com/kivi-engine/kivi/internal/store"
	"github.com/kivi-engine/kivi/internal/txn/conflict"
	"github.com/kivi-engine/kivi/internal/txn/logger"
	"github.com/kivi-engine/kivi/internal/txn/ownership"
	"github.com/kivi-engine/kivi/internal/txn/sequencer"
)

// role is what a message is counted under.
type role int

const (
	roleSequencer role = iota
	roleSnapshots
	roleConflicts
	roleLoggers
	roleWrites
	roleReads
	roleReports
	rolePings
	roleMetadata
	roleCount
)

var (
	grantCall     = &method{role: roleSequencer, name: "Grant", once: true}
	reserveCall   = &method{role: roleSequencer, name: "Reserve"}
	finishCall    = &method{role: roleSnapshots, name: "Finish"}
	watchCall     = &method{role: roleSnapshots, name: "Watch"}
	publishCall   = &method{role: roleSnapshots, name: "Publish", shared: true}
	registerCall  = &method{role: roleReports, name: "Register"}
	heartbeatCall = &method{role: roleReports, name: "Exchange"}
	withdrawCall  = &method{role: roleReports, name: "Withdraw"}
	claimCall     = &method{role: roleConflicts, name: "Claim", once: true}
	releaseCall   = &method{role: roleConflicts, name: "Release"}
	commitCall    = &method{role: roleConflicts, name: "Commit"}
	retractCall   = &method{role: roleConflicts, name: "Retract"}
	appendCall    = &method{role: roleLoggers, name: "Append", syncs: true}
	sealCall      = &method{role: roleLoggers, name: "Seal"}
	readLogCall   = &method{role: roleLoggers, name: "Read"}
	findCall      = &method{role: roleLoggers, name: "Find"}
	applyCall     = &method{role: roleWrites, name: "Apply"}
	getCall       = &method{role: roleReads, name: "Get"}
	pingCall      = &method{role: rolePings, name: "Ping"}
)

var errNotLeading = fmt.Errorf("%w: the node does not lead", errs.ErrFenced)

// link is the way from a process to a node, which may be its own.
type link struct {
	from *process
	to   layout.NodeID
}

type none struct{}

// pair is a request of two parts.
type pair[A, B any] struct {
	_ struct{} `cbor:",toarray"`
	A A
	B B
}

// Each of these is a role across a link. What they embed is nil, for the calls that the workload does not need.
type (
	remoteSequencer struct {
		link
	}
	remoteChecker struct {
		conflict.Checker
		link
	}
	remoteReplica struct {
		link
	}
	remoteStore struct {
		store.Client
		link
	}
)

func (p *process) Sequencer(id layout.NodeID) (sequencer.Service, error) {
	return remoteSequencer{link{p, id}}, nil
}
func (p *process) Checker(id layout.NodeID) conflict.Checker  { return remoteChecker{link: link{p, id}} }
func (p *process) Owner(layout.NodeID) ownership.Owner        { return nil }
func (p *process) LogReplica(id layout.NodeID) logger.Replica { return remoteReplica{link{p, id}} }
func (p *process) StoreClient(id layout.NodeID) store.Client {
	return remoteStore{link: link{p, id}}
}

func onlyError(_ none, err error) error { return err }

// waiting is how a request waits in the sequencer. One change there wakes many, and Go's scheduler must not decide what each gets.
type waiting int

const (
	// inside is for a request that does not wait, or does so in a queue.
	inside waiting = iota
	// askingAgain waits inside, and then asks again in an event of its own.
	askingAgain
	// polling never waits inside, where it would race the others for timestamps.
	polling
)

var impatient = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

func askSequencer[Request, Answer any](ctx context.Context, h remoteSequencer, m *method, how waiting, s sequencer.Session, request Request,
	serve func(sequencer.Service, context.Context, sequencer.Session, Request) (Answer, error),
) (Answer, error) {
	return ask(ctx, h.link, m, pair[sequencer.Session, Request]{A: s, B: request}, func(ctx context.Context, p *process, r pair[sequencer.Session, Request]) (answer Answer, err error) {
		leader, id := p.candidate.Sequencer(), ctx.Value(callerKey{}).(hash)
		if leader == nil {
			return answer, errNotLeading
		}
		if how == inside {
			return serve(leader, ctx, r.A, r.B)
		}
		for {
			if answer, err = serve(leader, impatient, r.A, r.B); !errors.Is(err, context.Canceled) || ctx.Err() != nil {
				return answer, err
			}
			if id = id.with(1); how == polling {
				p.pause(id.about(2*syncTime), id)
			} else {
				_, _ = serve(leader, ctx, r.A, r.B)
				p.pause(0, id)
			}
		}
	})
}

func (h remoteSequencer) Register(ctx context.Context, a sequencer.Registration) (sequencer.Session, error) {
	return askSequencer(ctx, h, registerCall, inside, sequencer.Session{}, a, func(h sequencer.Service, ctx context.Context, _ sequencer.Session, a sequencer.Registration) (sequencer.Session, error) {
		return h.Register(ctx, a)
	})
}

func (h remoteSequencer) Grant(ctx context.Context, s sequencer.Session, count int) (sequencer.Grant, error) {
	return askSequencer(ctx, h, grantCall, polling, s, count, sequencer.Service.Grant)
}

func (h remoteSequencer) Finish(ctx context.Context, s sequencer.Session, done sequencer.Done) (layout.View, error) {
	return askSequencer(ctx, h, finishCall, inside, s, done, sequencer.Service.Finish)
}

func (h remoteSequencer) Reserve(ctx context.Context, s sequencer.Session, r sequencer.Reservation) (mvcc.Timestamp, error) {
	return askSequencer(ctx, h, reserveCall, polling, s, r, sequencer.Service.Reserve)
}

func (h remoteSequencer) Watch(ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) (layout.View, error) {
	return askSequencer(ctx, h, watchCall, askingAgain, s, snapshot, sequencer.Service.Watch)
}

func (h remoteSequencer) Publish(ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) error {
	return onlyError(askSequencer(ctx, h, publishCall, askingAgain, s, snapshot, func(h sequencer.Service, ctx context.Context, s sequencer.Session, snapshot mvcc.Timestamp) (none, error) {
		return none{}, h.Publish(ctx, s, snapshot)
	}))
}

func (h remoteSequencer) Heartbeat(ctx context.Context, s sequencer.Session, report sequencer.Report) (sequencer.Status, error) {
	return askSequencer(ctx, h, heartbeatCall, inside, s, report, sequencer.Service.Heartbeat)
}

// Leave is only called by a process that has been killed.
func (remoteSequencer) Leave(context.Context, sequencer.Session) error { return errDead }

func (c remoteChecker) Claim(ctx context.Context, revision layout.Revision, claim conflict.Claim) (*conflict.Conflict, error) {
	type request = pair[layout.Revision, conflict.Claim]
	return ask(ctx, c.link, claimCall, request{A: revision, B: claim}, func(ctx context.Context, p *process, r request) (*conflict.Conflict, error) {
		return p.manager.Conflicts.Claim(ctx, r.A, r.B)
	})
}

func (c remoteChecker) Release(ctx context.Context, id conflict.ID) error {
	return onlyError(ask(ctx, c.link, releaseCall, id, func(ctx context.Context, p *process, id conflict.ID) (none, error) {
		return none{}, p.manager.Conflicts.Release(ctx, id)
	}))
}

func (c remoteChecker) Commit(ctx context.Context, revision layout.Revision, claims []conflict.Claim) ([]*conflict.Conflict, error) {
	type request = pair[layout.Revision, []conflict.Claim]
	return ask(ctx, c.link, commitCall, request{A: revision, B: claims}, func(ctx context.Context, p *process, r request) ([]*conflict.Conflict, error) {
		return p.manager.Conflicts.Commit(ctx, r.A, r.B)
	})
}

func (c remoteChecker) Retract(ctx context.Context, commit mvcc.Timestamp) error {
	return onlyError(ask(ctx, c.link, retractCall, commit, func(ctx context.Context, p *process, commit mvcc.Timestamp) (none, error) {
		return none{}, p.manager.Conflicts.Retract(ctx, commit)
	}))
}

func (h remoteReplica) Append(ctx context.Context, r logger.Record) error {
	return onlyError(ask(ctx, h.link, appendCall, r, func(ctx context.Context, p *process, r logger.Record) (none, error) {
		return none{}, p.manager.Log.Append(ctx, r)
	}))
}

func (h remoteReplica) Seal(ctx context.Context, log mvcc.LogID) (wal.Tail, error) {
	return ask(ctx, h.link, sealCall, log, func(ctx context.Context, p *process, log mvcc.LogID) (wal.Tail, error) {
		return p.manager.Log.Seal(ctx, log)
	})
}

// Read leaves the map of wanted logs out of the request, since its encoding has no fixed order.
func (h remoteReplica) Read(ctx context.Context, at wal.Position, wanted wal.Wanted) (wal.Page, error) {
	type request = pair[wal.Position, mvcc.Timestamp]
	return ask(ctx, h.link, readLogCall, request{A: at, B: wanted.Above}, func(ctx context.Context, p *process, r request) (wal.Page, error) {
		return p.manager.Log.Read(ctx, r.A, wanted)
	})
}

func (h remoteReplica) Find(ctx context.Context, ticket mvcc.Ticket) (wal.Search, error) {
	return ask(ctx, h.link, findCall, ticket, func(ctx context.Context, p *process, ticket mvcc.Ticket) (wal.Search, error) {
		return p.manager.Log.Find(ctx, ticket)
	})
}

func (s remoteStore) Get(ctx context.Context, read store.Read, k []byte) (row.Ref, error) {
	type request = pair[store.Read, []byte]
	data, err := ask(ctx, s.link, getCall, request{A: read, B: k}, func(ctx context.Context, p *process, r request) ([]byte, error) {
		return p.get(ctx, r.A, r.B)
	})
	return row.Ref{Data: data}, err
}

func (s remoteStore) Apply(ctx context.Context, revision layout.Revision, writes mvcc.Writes) error {
	type request = pair[layout.Revision, mvcc.Writes]
	return onlyError(ask(ctx, s.link, applyCall, request{A: revision, B: writes}, func(ctx context.Context, p *process, r request) (none, error) {
		return none{}, p.apply(ctx, r.A, r.B)
	}))
}

func (l link) withdraw(ctx context.Context, ticket mvcc.Ticket) error {
	return onlyError(ask(ctx, l, withdrawCall, ticket, func(_ context.Context, p *process, ticket mvcc.Ticket) (none, error) {
		p.manager.Tickets.Withdraw(ticket)
		return none{}, nil
	}))
}

func (l link) ping(ctx context.Context) error {
	return onlyError(ask(ctx, l, pingCall, none{}, func(context.Context, *process, none) (none, error) { return none{}, nil }))
}
