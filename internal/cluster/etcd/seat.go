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
	errVacant   = errors.New("the node runs no etcd")
	errOldOffer = errors.New("the node has taken a later offer of a seat")
)

// Offer is a seat that has been added for a node.
type Offer struct {
	// Number is a place in etcd's log at which this was the node's only member. So a later offer has a higher one.
	Number uint64 `cbor:"1,keyasint"`
	Member uint64 `cbor:"2,keyasint"`
	// URLs has those of all members.
	URLs map[layout.NodeID][]string `cbor:"3,keyasint"`
}

// Standing is what a node has to say of its seat.
type Standing struct {
	// Member is zero if it has none.
	Member uint64 `cbor:"1,keyasint,omitempty"`
	Failed bool   `cbor:"2,keyasint,omitempty"`
}

// Roster is the voters at a place in etcd's log, or later.
type Roster struct {
	Index  uint64          `cbor:"1,keyasint,omitempty"`
	Voters []layout.NodeID `cbor:"2,keyasint,omitempty"`
	// Members has etcd's ids of the voters and the learners.
	Members []uint64 `cbor:"3,keyasint,omitempty"`
}

// Member is a node's place for a member of the embedded etcd, and is vacant on most nodes.
// The member's files are in a directory that is named for the number of its offer. It is a Voter.
type Member struct {
	config  Config
	member  atomic.Pointer[member]
	failure atomic.Pointer[error]

	// mu is held while the member changes.
	mu     sync.Mutex
	number uint64
	closed bool
}

// NewMember returns a vacant seat.
func NewMember(config Config) *Member { return &Member{config: config} }

func (s *Member) dir() string { return filepath.Join(s.config.Dir, strconv.FormatUint(s.number, 10)) }

// Resume starts the member that the node has had, if it has had one. An error is also the seat's Failure.
func (s *Member) Resume(ctx context.Context) (found bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	entries, err := os.ReadDir(s.config.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return false, s.fail(err)
	}
	for _, entry := range entries {
		if number, err := strconv.ParseUint(entry.Name(), 10, 64); err == nil {
			s.number = max(s.number, number)
		}
	}
	// A member without a log has never voted, or else must not again.
	if !wal.Exist(datadir.ToWALDir(s.dir())) {
		return false, nil
	}
	if err = awaitFiles(ctx, s.dir()); err == nil {
		_, err = s.start(ctx, s.config.etcd(s.dir()))
	}
	if err != nil && ctx.Err() == nil {
		err = s.fail(err)
	}
	return true, err
}

// Found starts a new etcd with this node as its only voter, in place of whatever is there.
func (s *Member) Found(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.clear(0); err != nil {
		return err
	}
	s.failure.Store(nil)
	settings := s.config.etcd(s.dir())
	settings.NewCluster, settings.InitialPeerURLsMap = true, types.URLsMap{settings.Name: settings.PeerURLs}
	m, err := s.start(ctx, settings)
	if err != nil {
		return err
	}
	return s.settle(ctx, m)
}

// Take gives up the node's member, if any, for a new one, and returns once that has caught up.
func (s *Member) Take(ctx context.Context, offer Offer) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if offer.Number <= s.number {
		return errOldOffer
	}
	members := types.URLsMap{}
	for id, urls := range offer.URLs {
		if members[nameOf(id)], err = types.NewURLs(urls); err != nil {
			return err
		}
	}
	for backoff := new(wait.Backoff); ; {
		if err := s.clear(offer.Number); err != nil {
			return err
		}
		settings := s.config.etcd(s.dir())
		settings.InitialPeerURLsMap = members
		m, err := s.start(ctx, settings)
		switch {
		case errors.Is(err, errFailed):
			return s.fail(err)
		case err != nil:
			// The member that it has asked for the others may be behind.
			if err := backoff.Wait(ctx, err); err != nil {
				return err
			}
		case uint64(m.server.MemberID()) != offer.Member:
			return errors.Join(errors.New("the offer of a seat is out of date"), s.clear(offer.Number))
		default:
			return s.settle(ctx, m)
		}
	}
}

// Discard deletes the files of a member that has not been resumed, and must not be: it may have forgotten its votes.
func (s *Member) Discard() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return discard(vfs.Default, s.config.Dir)
}

// clear stops the member, deletes its files, and makes a directory for the next.
func (s *Member) clear(next uint64) error {
	if s.closed {
		return errStopped
	}
	s.vacate()
	if err := discard(vfs.Default, s.config.Dir); err != nil {
		return err
	}
	s.number = next
	return disk.MakeDir(vfs.Default, s.dir())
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

func (s *Member) vacate() {
	if m := s.member.Swap(nil); m != nil {
		m.stop()
	}
}

// settle waits for a new member to catch up, and syncs the directories that etcd does not.
func (s *Member) settle(ctx context.Context, m *member) error {
	if _, err := m.head(ctx); err != nil {
		return err
	}
	return errors.Join(disk.SyncDir(vfs.Default, datadir.ToSnapDir(m.dir)), disk.SyncDir(vfs.Default, m.dir))
}

func (s *Member) start(ctx context.Context, settings config.ServerConfig) (*member, error) {
	m, err := startMember(ctx, s.config, settings)
	if err != nil {
		return nil, err
	}
	m.since = s.number
	s.member.Store(m)
	context.AfterFunc(m.ctx, func() {
		if cause := context.Cause(m.ctx); errors.Is(cause, errRemoved) || errors.Is(cause, errForgetful) {
			s.leave(m)
		} else if errors.Is(cause, errFailed) {
			_ = s.fail(cause)
		}
	})
	return m, nil
}

// leave deletes the files of a member that has been removed, or can never vote again.
func (s *Member) leave(m *member) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.member.Load() == m {
		s.config.Logger.Info("this node is no longer a voter of the metadata", "cause", context.Cause(m.ctx))
		// If this fails, the member finds out again at the next start.
		_ = s.clear(s.number)
	}
}

func (s *Member) fail(cause error) error {
	s.failure.Store(&cause)
	s.config.Logger.Error("this node can't vote on the metadata until it is restarted", "cause", cause)
	return cause
}

// Failure returns why the node's etcd has failed, if it has.
func (s *Member) Failure() error {
	if cause := s.failure.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Standing describes the seat.
func (s *Member) Standing() Standing {
	standing := Standing{Failed: s.Failure() != nil}
	if m := s.member.Load(); m != nil {
		standing.Member = uint64(m.server.MemberID())
	}
	return standing
}

// Roster returns the voters as the node's member knows them, or none.
func (s *Member) Roster() (roster Roster) {
	m := s.member.Load()
	if m == nil || m.ctx.Err() != nil {
		return roster
	}
	roster.Index = m.server.AppliedIndex()
	for _, other := range m.server.Cluster().Members() {
		if roster.Members = append(roster.Members, uint64(other.ID)); !other.IsLearner {
			roster.Voters = append(roster.Voters, nodeOf(other))
		}
	}
	slices.Sort(roster.Voters)
	return roster
}

// Hear takes another node's roster. If that shows the member to have been removed, the seat is vacated.
func (s *Member) Hear(roster Roster) {
	m := s.member.Load()
	if m != nil && len(roster.Members) > 0 && roster.Index >= m.since && !slices.Contains(roster.Members, uint64(m.server.MemberID())) {
		m.end(errRemoved)
	}
}

// Readdress is called when a node has been heard of at a new address.
func (s *Member) Readdress() {
	if m := s.member.Load(); m != nil && m.ctx.Err() == nil {
		go m.point()
	}
}

// Serve takes over a connection from another node's member, and returns at once.
func (s *Member) Serve(conn net.Conn) {
	if m := s.member.Load(); m != nil {
		m.port.serve(conn)
	} else {
		_ = conn.Close()
	}
}

// Close stops the member, after it has passed on the lead.
func (s *Member) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	// It stays in the seat, which must not seem to have lost its files.
	if m := s.member.Load(); m != nil {
		m.stop()
	}
}
