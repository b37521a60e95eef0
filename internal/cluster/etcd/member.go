package etcd

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/rafthttp"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

const (
	// pointTime is how long a URL that etcd has replayed from its log can hide a newer one.
	pointTime = 500 * time.Millisecond
	// transferTime and stopTime bound the two steps of a stop.
	transferTime = 500 * time.Millisecond
	stopTime     = 2 * time.Second
)

// The ends of a member.
var (
	errStopped = errors.New("the node's etcd has stopped")
	errRemoved = errors.New("the node's seat has gone to another")
	errFailed  = errors.New("the node's etcd has failed")
	// errForgetful is an errFailed that no restart mends.
	errForgetful = errors.New("its log lacks entries that it has acknowledged")
)

// running maps a directory to the member that has its files open, which a stop does not always wait for.
var running sync.Map

// member is one run of an etcd server.
type member struct {
	Config
	dir string
	// since is the number of its offer.
	since uint64
	// ctx ends when the member does, and its cause says why. stopped is closed once the files are, which after a failure may be never.
	ctx     context.Context
	end     context.CancelCauseFunc
	stopped chan struct{}

	server    *etcdserver.EtcdServer
	transport *rafthttp.Transport
	port      *port
	store     *store
}

// startMember returns once etcd runs, with or without a quorum.
func startMember(ctx context.Context, c Config, settings config.ServerConfig) (*member, error) {
	m := &member{Config: c, dir: settings.DataDir, stopped: make(chan struct{})}
	m.ctx, m.end = context.WithCancelCause(context.Background())
	settings.Logger = zap.New(zapcore.NewNopCore(), zap.WithFatalHook(m), zap.WithPanicHook(m))
	started := make(chan struct{})
	running.Store(m.dir, m)
	go func() {
		defer close(m.stopped)
		defer running.CompareAndDelete(m.dir, m)
		if err := m.boot(settings); err != nil {
			m.end(err)
			return
		}
		close(started)
		m.run()
	}()
	select {
	case <-started:
		return m, nil
	case <-m.ctx.Done():
	case <-ctx.Done():
		m.end(ctx.Err())
	}
	return nil, fmt.Errorf("starting etcd in %s: %w", m.dir, context.Cause(m.ctx))
}

// awaitFiles waits until no earlier member of this process has the files in dir.
func awaitFiles(ctx context.Context, dir string) error {
	earlier, ok := running.Load(dir)
	if !ok {
		return nil
	}
	m := earlier.(*member)
	if errors.Is(context.Cause(m.ctx), errFailed) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, transferTime)
		defer cancel()
	}
	select {
	case <-m.stopped:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("an earlier etcd still holds %s; restart the process: %w", dir, context.Cause(m.ctx))
	}
}

func (m *member) boot(settings config.ServerConfig) (err error) {
	defer errs.Recover(&err)
	if m.server, err = etcdserver.NewServer(settings); err != nil {
		return err
	}
	err = m.takeTransport()
	if m.server.Start(); err != nil {
		m.server.HardStop()
		return err
	}
	m.port = newPort(m.server)
	m.store = newStore(v3client.New(m.server), m.Cluster)
	m.store.newLeader = m.server.LeaderChangedNotify
	return nil
}

// takeTransport keeps the transport from stopping etcd. It would take any 403 or 410 for the news
// that this member has been removed, though another node or a stranger may have taken over the address.
func (m *member) takeTransport() error {
	field, _ := rawbytes.Field[rafthttp.Transporter](m.server, "r", "transport")
	calls, _ := rawbytes.Field[http.RoundTripper](m.server, "peerRt")
	versions, _ := calls.(*http.Transport)
	if m.transport, _ = field.(*rafthttp.Transport); m.transport == nil || versions == nil {
		return errors.New("this program was built with a release of etcd that KiVi can't use")
	}
	// The leader keeps asking the others for their versions, and a stop waits for that.
	versions.ResponseHeaderTimeout, versions.TLSHandshakeTimeout = transferTime, transferTime
	m.transport.RemoveAllPeers()
	select {
	case <-m.transport.ErrorC: //nolint:errcheck // It is what a stranger may have said already.
	default:
	}
	m.transport.ErrorC = nil
	for _, other := range m.server.Cluster().Members() {
		if urls := m.urlsOf(nodeOf(other)); len(urls) > 0 {
			other.PeerURLs = urls.StringSlice()
		}
		if other.ID != m.server.MemberID() {
			m.transport.AddPeer(other.ID, other.PeerURLs)
		}
	}
	return nil
}

// OnWrite is called where etcd would exit or panic. It must not return, and to unwind would let other goroutines see half a change.
func (m *member) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	err := fmt.Errorf("%w: %s", errFailed, entry.Message)
	if strings.Contains(entry.Message, "is out of range [lastIndex(") {
		err = fmt.Errorf("%w: %w", err, errForgetful)
	}
	for _, field := range fields {
		if cause, ok := field.Interface.(error); ok {
			err = fmt.Errorf("%w: %s", err, cause.Error())
		}
	}
	m.end(err)
	select {}
}

func (m *member) run() {
	go m.campaignIfAlone()
	for m.ctx.Err() == nil {
		m.point()
		select {
		case <-time.After(pointTime):
		case <-m.ctx.Done():
		case <-m.server.StoppingNotify():
			if m.server.IsIDRemoved(uint64(m.server.MemberID())) {
				m.end(errRemoved)
			}
			m.end(fmt.Errorf("%w: it has stopped by itself", errFailed))
		}
	}
	m.port.close()
	if errors.Is(context.Cause(m.ctx), errFailed) {
		// HardStop may wait for the parked goroutine, while the others go on leading.
		m.transport.Stop()
	}
	m.server.HardStop()
}

// campaignIfAlone spares a lone voter the wait for an election. It waits until raft knows that its log
// is applied: etcd cuts that log a moment before it says so, and an election in between panics.
func (m *member) campaignIfAlone() {
	self := uint64(m.server.MemberID())
	node, known := rawbytes.Field[raft.Node](m.server, "r", "Node")
	for known && m.ctx.Err() == nil && m.server.Lead() == 0 {
		if members := m.server.Cluster().Members(); len(members) != 1 || members[0].ID != m.server.MemberID() {
			return
		}
		if status := node.Status(); status.HardState != nil && status.Applied >= status.GetCommit() {
			_ = m.server.Process(m.ctx, &raftpb.Message{Type: raftpb.MsgTimeoutNow.Enum(), From: &self, To: &self})
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// point tells the transport where the other members are now.
func (m *member) point() {
	for _, other := range m.server.Cluster().Members() {
		if urls := m.urlsOf(nodeOf(other)); len(urls) > 0 {
			m.transport.UpdatePeer(other.ID, urls.StringSlice())
		}
	}
}

func (m *member) leads() bool { return m.ctx.Err() == nil && m.server.Leader() == m.server.MemberID() }

// stepDown passes the lead to the voter that has been connected longest, if there is one.
func (m *member) stepDown() { m.passLead(func(layout.NodeID) bool { return true }) }

func (m *member) passLead(fit func(layout.NodeID) bool) {
	if !m.leads() {
		return
	}
	var heir uint64
	since := time.Now()
	for _, other := range m.server.Cluster().Members() {
		if active := m.transport.ActiveSince(other.ID); !other.IsLearner && fit(nodeOf(other)) && !active.IsZero() && active.Before(since) {
			heir, since = uint64(other.ID), active
		}
	}
	if heir != 0 {
		ctx, cancel := context.WithTimeout(m.ctx, transferTime)
		defer cancel()
		// If this fails, an election follows.
		_ = m.server.MoveLeader(ctx, m.server.Lead(), heir)
	}
}

// stop does not wait long, whatever etcd is waiting for.
func (m *member) stop() {
	m.stepDown()
	if m.end(errStopped); errors.Is(context.Cause(m.ctx), errFailed) {
		return
	}
	select {
	case <-m.stopped:
	case <-time.After(stopTime):
	}
}

// guard calls into etcd in a goroutine of its own, which a failure may park.
func guard[T any](ctx context.Context, m *member, call func(context.Context) (T, error)) (none T, _ error) {
	if m.ctx.Err() != nil {
		return none, context.Cause(m.ctx)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	done := make(chan reply[T], 1)
	go func() {
		var got reply[T]
		defer func() { done <- got }()
		defer errs.Recover(&got.err)
		got.result, got.err = call(ctx)
	}()
	select {
	case got := <-done:
		return got.result, got.err
	case <-ctx.Done():
		return none, ctx.Err()
	case <-m.ctx.Done():
		return none, context.Cause(m.ctx)
	}
}

// head reads the layout's head, and so waits until the member has applied all that was agreed before.
func (m *member) head(ctx context.Context) (position, error) {
	return guard(ctx, m, func(ctx context.Context) (head position, err error) {
		err = m.store.insist(ctx, func(ctx context.Context) error {
			head, err = m.store.head(ctx)
			return err
		})
		return head, err
	})
}
