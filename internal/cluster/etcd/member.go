package etcd

import (
	"context"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/vfs"
	"go.etcd.io/etcd/client/pkg/v3/types"
	"go.etcd.io/etcd/server/v3/config"
	"go.etcd.io/etcd/server/v3/storage/datadir"
	"go.etcd.io/etcd/server/v3/storage/wal"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/wait"
	"github.com/kivi-engine/kivi/internal/disk"
)

var (
	errNotMember = errors.New("the node runs no etcd")
	errOldOffer  = errors.New("the node has taken a later offer of etcd membership")
)

// Offer asks a node to start the etcd member that has been added for it.
type Offer struct {
	// Number is an index of etcd's log at which Member was the node's only member, so a later offer has a higher number.
	Number uint64 `cbor:"1,keyasint"`
	Member uint64 `cbor:"2,keyasint"`
	// URLs has the URLs of all members.
	URLs map[layout.NodeID][]string `cbor:"3,keyasint"`
}

// MemberStatus is what a node reports about its own etcd member.
type MemberStatus struct {
	// Member is etcd's ID of the member, or zero if the node runs none.
	Member uint64 `cbor:"1,keyasint,omitempty"`
	Failed bool   `cbor:"2,keyasint,omitempty"`
}

// MemberList lists the members of etcd as of an index of its log, or later.
type MemberList struct {
	Index  uint64          `cbor:"1,keyasint,omitempty"`
	Voters []layout.NodeID `cbor:"2,keyasint,omitempty"`
	// Members has etcd's ids of the voters and the learners.
	Members []uint64 `cbor:"3,keyasint,omitempty"`
}

// Member is a node's membership of the embedded etcd, and a Voter. On most nodes it runs no instance. An
// instance's files are in a directory that is named for the number of its offer.
type Member struct {
	config   Config
	instance atomic.Pointer[instance]
	failure  atomic.Pointer[error]

	// mu is held while the instance is replaced.
	mu     sync.Mutex
	number uint64
	closed bool
}

// NewMember returns a Member that runs no etcd yet.
func NewMember(config Config) *Member { return &Member{config: config} }

func (m *Member) dir() string { return filepath.Join(m.config.Dir, strconv.FormatUint(m.number, 10)) }

// Resume starts the member from its files, and reports whether there are any. An error is also kept as the Failure.
func (m *Member) Resume(ctx context.Context) (found bool, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	entries, err := os.ReadDir(m.config.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, m.fail(err)
	}
	for _, entry := range entries {
		if number, err := strconv.ParseUint(entry.Name(), 10, 64); err == nil {
			m.number = max(m.number, number)
		}
	}
	// A member without a log either has never voted, or has forgotten its votes and must not vote again.
	if !wal.Exist(datadir.ToWALDir(m.dir())) {
		return false, nil
	}
	if err = awaitFiles(ctx, m.dir()); err == nil {
		_, err = m.start(ctx, m.config.etcd(m.dir()))
	}
	if err != nil && ctx.Err() == nil {
		err = m.fail(err)
	}
	return true, err
}

// Bootstrap starts a new etcd with this node as its only voter, in place of whatever is there.
func (m *Member) Bootstrap(ctx context.Context) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.reset(0); err != nil {
		return err
	}
	m.failure.Store(nil)
	settings := m.config.etcd(m.dir())
	settings.NewCluster, settings.InitialPeerURLsMap = true, types.URLsMap{settings.Name: settings.PeerURLs}
	in, err := m.start(ctx, settings)
	if err != nil {
		return err
	}
	return m.awaitCatchUp(ctx, in)
}

// Accept replaces the node's member, if any, with the offered one, and returns once that has caught up.
func (m *Member) Accept(ctx context.Context, offer Offer) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if offer.Number <= m.number {
		return errOldOffer
	}
	members := types.URLsMap{}
	for id, urls := range offer.URLs {
		if members[nameOf(id)], err = types.NewURLs(urls); err != nil {
			return err
		}
	}
	for backoff := new(wait.Backoff); ; {
		if err := m.reset(offer.Number); err != nil {
			return err
		}
		settings := m.config.etcd(m.dir())
		settings.InitialPeerURLsMap = members
		in, err := m.start(ctx, settings)
		switch {
		case errors.Is(err, errFailed):
			return m.fail(err)
		case err != nil:
			// The peer that etcd has asked for the list of members may be behind.
			if err := backoff.Wait(ctx, err); err != nil {
				return err
			}
		case uint64(in.server.MemberID()) != offer.Member:
			return errors.Join(errors.New("the offer of etcd membership is out of date"), m.reset(offer.Number))
		default:
			return m.awaitCatchUp(ctx, in)
		}
	}
}

// Discard deletes the files of a member that has not been resumed because they are stale, so that it may have forgotten its votes.
func (m *Member) Discard() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return discard(vfs.Default, m.config.Dir)
}

// reset stops the instance, deletes its files, and makes a directory for the next one.
func (m *Member) reset(next uint64) error {
	if m.closed {
		return errStopped
	}
	m.stopInstance()
	if err := discard(vfs.Default, m.config.Dir); err != nil {
		return err
	}
	m.number = next
	return disk.MakeDir(vfs.Default, m.dir())
}

// discard deletes a directory, if there is one, so that a crash leaves all of its files or none.
func discard(files vfs.FS, dir string) error {
	trash := dir + ".old"
	if err := errors.Join(files.RemoveAll(trash), files.MkdirAll(dir, 0o700), files.Rename(dir, trash)); err != nil {
		return err
	}
	if err := disk.SyncDir(files, files.PathDir(dir)); err != nil {
		return err
	}
	return files.RemoveAll(trash)
}

func (m *Member) stopInstance() {
	if in := m.instance.Swap(nil); in != nil {
		in.stop()
	}
}

// awaitCatchUp waits for a new member to catch up, and syncs the directories that etcd does not.
func (m *Member) awaitCatchUp(ctx context.Context, in *instance) error {
	if _, err := in.head(ctx); err != nil {
		return err
	}
	return errors.Join(disk.SyncDir(vfs.Default, datadir.ToSnapDir(in.dir)), disk.SyncDir(vfs.Default, in.dir))
}

func (m *Member) start(ctx context.Context, settings config.ServerConfig) (*instance, error) {
	in, err := startInstance(ctx, m.config, settings)
	if err != nil {
		return nil, err
	}
	in.offerNumber = m.number
	m.instance.Store(in)
	context.AfterFunc(in.ctx, func() {
		if cause := context.Cause(in.ctx); errors.Is(cause, errRemoved) || errors.Is(cause, errLostLog) {
			m.leave(in)
		} else if errors.Is(cause, errFailed) {
			_ = m.fail(cause)
		}
	})
	return in, nil
}

// leave deletes the files of a member that has been removed, or can never vote again.
func (m *Member) leave(in *instance) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.instance.Load() == in {
		m.config.Logger.Info("this node is no longer a voter of the metadata", "cause", context.Cause(in.ctx))
		// If this fails, the member finds out again at the next start.
		_ = m.reset(m.number)
	}
}

func (m *Member) fail(cause error) error {
	m.failure.Store(&cause)
	m.config.Logger.Error("this node can't vote on the metadata until it is restarted", "cause", cause)
	return cause
}

// Failure returns why the node's etcd has failed, if it has.
func (m *Member) Failure() error {
	if cause := m.failure.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Status describes the member.
func (m *Member) Status() MemberStatus {
	status := MemberStatus{Failed: m.Failure() != nil}
	if in := m.instance.Load(); in != nil {
		status.Member = uint64(in.server.MemberID())
	}
	return status
}

// List returns the members as this one knows them. It is empty unless an instance runs.
func (m *Member) List() (list MemberList) {
	in := m.instance.Load()
	if in == nil || in.ctx.Err() != nil {
		return list
	}
	list.Index = in.server.AppliedIndex()
	for _, other := range in.server.Cluster().Members() {
		if list.Members = append(list.Members, uint64(other.ID)); !other.IsLearner {
			list.Voters = append(list.Voters, nodeOf(other))
		}
	}
	slices.Sort(list.Voters)
	return list
}

// Observe takes another node's list of members, and ends this member if the list shows that it has been removed.
func (m *Member) Observe(list MemberList) {
	in := m.instance.Load()
	if in != nil && len(list.Members) > 0 && list.Index >= in.offerNumber && !slices.Contains(list.Members, uint64(in.server.MemberID())) {
		in.end(errRemoved)
	}
}

// UpdateAddresses is called when a node has been heard of at a new address.
func (m *Member) UpdateAddresses() {
	if in := m.instance.Load(); in != nil && in.ctx.Err() == nil {
		go in.updatePeerURLs()
	}
}

// Serve takes over a connection from another node's member, and returns at once.
func (m *Member) Serve(conn net.Conn) {
	if in := m.instance.Load(); in != nil {
		in.listener.serve(conn)
	} else {
		_ = conn.Close()
	}
}

// Close stops the member, after it has transferred any leadership.
func (m *Member) Close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	// The instance is kept, so that Status does not report a member that has lost its files.
	if in := m.instance.Load(); in != nil {
		in.stop()
	}
}
