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
	// peerURLInterval bounds how long a URL that etcd has replayed from its log can hide a newer one.
	peerURLInterval = 500 * time.Millisecond
	// transferTime and stopTime bound the two steps of a stop.
	transferTime = 500 * time.Millisecond
	stopTime     = 2 * time.Second
)

// The reasons for which an instance ends.
var (
	errStopped = errors.New("the node's etcd has stopped")
	errRemoved = errors.New("the node's etcd member has been removed")
	errFailed  = errors.New("the node's etcd has failed")
	// errLostLog is an errFailed that no restart cures.
	errLostLog = errors.New("its log lacks entries that it has acknowledged")
)

// running maps a directory to the instance that has its files open, which may outlast a stop.
var running sync.Map

// instance is one run of an etcd server.
type instance struct {
	Config
	dir string
	// offerNumber is the Offer.Number with which the member was added.
	offerNumber uint64
	// ctx ends with the instance, and its cause says why. stopped is closed once the files are closed, which may never happen after a failure.
	ctx     context.Context
	end     context.CancelCauseFunc
	stopped chan struct{}

	server    *etcdserver.EtcdServer
	transport *rafthttp.Transport
	listener  *peerListener
	store     *store
}

// startInstance returns once etcd runs, with or without a quorum.
func startInstance(ctx context.Context, c Config, settings config.ServerConfig) (*instance, error) {
	in := &instance{Config: c, dir: settings.DataDir, stopped: make(chan struct{})}
	in.ctx, in.end = context.WithCancelCause(context.Background())
	settings.Logger = zap.New(zapcore.NewNopCore(), zap.WithFatalHook(in), zap.WithPanicHook(in))
	started := make(chan struct{})
	running.Store(in.dir, in)
	go func() {
		defer close(in.stopped)
		defer running.CompareAndDelete(in.dir, in)
		if err := in.boot(settings); err != nil {
			in.end(err)
			return
		}
		close(started)
		in.run()
	}()
	select {
	case <-started:
		return in, nil
	case <-in.ctx.Done():
	case <-ctx.Done():
		in.end(ctx.Err())
	}
	return nil, fmt.Errorf("starting etcd in %s: %w", in.dir, context.Cause(in.ctx))
}

// awaitFiles waits until no earlier instance in this process has the files in dir open.
func awaitFiles(ctx context.Context, dir string) error {
	earlier, ok := running.Load(dir)
	if !ok {
		return nil
	}
	in := earlier.(*instance)
	if errors.Is(context.Cause(in.ctx), errFailed) {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, transferTime)
		defer cancel()
	}
	select {
	case <-in.stopped:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("an earlier etcd still holds %s; restart the process: %w", dir, context.Cause(in.ctx))
	}
}

func (in *instance) boot(settings config.ServerConfig) (err error) {
	defer errs.Recover(&err)
	if in.server, err = etcdserver.NewServer(settings); err != nil {
		return err
	}
	err = in.adoptTransport()
	if in.server.Start(); err != nil {
		in.server.HardStop()
		return err
	}
	in.listener = newPeerListener(in.server)
	in.store = newStore(v3client.New(in.server), in.Cluster)
	in.store.newLeader = in.server.LeaderChangedNotify
	return nil
}

// adoptTransport gets hold of etcd's transport, and keeps it from stopping etcd. The transport would take any 403 or 410 to mean that this
// member has been removed, though the reply may come from another program that has taken over a peer's address.
func (in *instance) adoptTransport() error {
	field, _ := rawbytes.Field[rafthttp.Transporter](in.server, "r", "transport")
	calls, _ := rawbytes.Field[http.RoundTripper](in.server, "peerRt")
	versions, _ := calls.(*http.Transport)
	if in.transport, _ = field.(*rafthttp.Transport); in.transport == nil || versions == nil {
		return errors.New("this program was built with a release of etcd that KiVi can't use")
	}
	// The leader keeps asking the others for their versions, and a stop waits for that.
	versions.ResponseHeaderTimeout, versions.TLSHandshakeTimeout = transferTime, transferTime
	in.transport.RemoveAllPeers()
	select {
	case <-in.transport.ErrorC: //nolint:errcheck // It drops the error of such a reply that has come already.
	default:
	}
	in.transport.ErrorC = nil
	for _, other := range in.server.Cluster().Members() {
		if urls := in.urlsOf(nodeOf(other)); len(urls) > 0 {
			other.PeerURLs = urls.StringSlice()
		}
		if other.ID != in.server.MemberID() {
			in.transport.AddPeer(other.ID, other.PeerURLs)
		}
	}
	return nil
}

// OnWrite is called where etcd would exit or panic, and parks the goroutine. It must not return, and a panic
// would release locks and let other goroutines see half a change.
func (in *instance) OnWrite(entry *zapcore.CheckedEntry, fields []zapcore.Field) {
	err := fmt.Errorf("%w: %s", errFailed, entry.Message)
	if strings.Contains(entry.Message, "is out of range [lastIndex(") {
		err = fmt.Errorf("%w: %w", err, errLostLog)
	}
	for _, field := range fields {
		if cause, ok := field.Interface.(error); ok {
			err = fmt.Errorf("%w: %s", err, cause.Error())
		}
	}
	in.end(err)
	select {}
}

func (in *instance) run() {
	go in.campaignIfAlone()
	for in.ctx.Err() == nil {
		in.updatePeerURLs()
		select {
		case <-time.After(peerURLInterval):
		case <-in.ctx.Done():
		case <-in.server.StoppingNotify():
			if in.server.IsIDRemoved(uint64(in.server.MemberID())) {
				in.end(errRemoved)
			}
			in.end(fmt.Errorf("%w: it has stopped by itself", errFailed))
		}
	}
	in.listener.close()
	if errors.Is(context.Cause(in.ctx), errFailed) {
		// HardStop may wait for the parked goroutine, while the others go on leading.
		in.transport.Stop()
	}
	in.server.HardStop()
}

// campaignIfAlone saves a sole voter the election timeout. It first waits until raft knows that its log is applied:
// etcd truncates the log a moment before it tells raft, and an election in between panics.
func (in *instance) campaignIfAlone() {
	self := uint64(in.server.MemberID())
	node, known := rawbytes.Field[raft.Node](in.server, "r", "Node")
	for known && in.ctx.Err() == nil && in.server.Lead() == 0 {
		if members := in.server.Cluster().Members(); len(members) != 1 || members[0].ID != in.server.MemberID() {
			return
		}
		if status := node.Status(); status.HardState != nil && status.Applied >= status.GetCommit() {
			_ = in.server.Process(in.ctx, &raftpb.Message{Type: raftpb.MsgTimeoutNow.Enum(), From: &self, To: &self})
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// updatePeerURLs tells the transport where the other members are now.
func (in *instance) updatePeerURLs() {
	for _, other := range in.server.Cluster().Members() {
		if urls := in.urlsOf(nodeOf(other)); len(urls) > 0 {
			in.transport.UpdatePeer(other.ID, urls.StringSlice())
		}
	}
}

func (in *instance) leads() bool {
	return in.ctx.Err() == nil && in.server.Leader() == in.server.MemberID()
}

// stepDown transfers leadership to the voter that has been connected longest, if there is one.
func (in *instance) stepDown() { in.transferLeadership(func(layout.NodeID) bool { return true }) }

func (in *instance) transferLeadership(fit func(layout.NodeID) bool) {
	if !in.leads() {
		return
	}
	var successor uint64
	since := time.Now()
	for _, other := range in.server.Cluster().Members() {
		if active := in.transport.ActiveSince(other.ID); !other.IsLearner && fit(nodeOf(other)) && !active.IsZero() && active.Before(since) {
			successor, since = uint64(other.ID), active
		}
	}
	if successor != 0 {
		ctx, cancel := context.WithTimeout(in.ctx, transferTime)
		defer cancel()
		// If this fails, an election follows.
		_ = in.server.MoveLeader(ctx, in.server.Lead(), successor)
	}
}

// stop ends the instance, and returns within a few seconds even if etcd is stuck.
func (in *instance) stop() {
	in.stepDown()
	if in.end(errStopped); errors.Is(context.Cause(in.ctx), errFailed) {
		return
	}
	select {
	case <-in.stopped:
	case <-time.After(stopTime):
	}
}

// guard calls into etcd in a goroutine of its own, which a failure may park.
func guard[T any](ctx context.Context, in *instance, call func(context.Context) (T, error)) (none T, _ error) {
	if in.ctx.Err() != nil {
		return none, context.Cause(in.ctx)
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
	case <-in.ctx.Done():
		return none, context.Cause(in.ctx)
	}
}

// head reads the head of the layout. The read is linearizable, so it waits until the member has caught up.
func (in *instance) head(ctx context.Context) (position, error) {
	return guard(ctx, in, func(ctx context.Context) (head position, err error) {
		err = in.store.retry(ctx, func(ctx context.Context) error {
			head, err = in.store.head(ctx)
			return err
		})
		return head, err
	})
}
