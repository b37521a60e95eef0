package crash

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/memmeta"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/server"
)

// world is an embedded store or two nodes, on disks of their own.
type world struct {
	*recorder
	members []*member
	// metadata is durable at once, and in the journal, in one order with the disks.
	metadata memmeta.Store
}

type member struct {
	disk     *disk
	address  string
	db       *kivi.DB
	controls config.Controls
	close    func() error
}

// newWorld takes up a journal where it ends. No node is running yet.
func newWorld(nodes int, past journal) *world {
	w := &world{recorder: &recorder{journal: past.with()}, members: make([]*member, nodes)}
	for node := range nodes {
		w.mount(node)
	}
	for _, e := range past {
		if e.kind == agree {
			w.metadata.Replay(e.agreed)
		}
	}
	w.metadata.Written = func(write memmeta.Write) { w.note(event{kind: agree, node: noNode, agreed: write}) }
	return w
}

func (w *world) mount(node int) {
	w.members[node] = &member{disk: &disk{w.now().replay(node), w.recorder, node, map[handle]vfs.File{}, 0}}
}

var lastHost = func() *atomic.Uint32 {
	host := new(atomic.Uint32)
	host.Store(1<<16 + rand.Uint32N(1<<23))
	return host
}()

// freshAddress gives each start a loopback host of its own. A node calls the
// addresses that its disk remembers, and must find no copy of its peer there, nor a stranger.
func freshAddress() (string, error) {
	host := lastHost.Add(1)
	listener, err := net.Listen("tcp", fmt.Sprintf("127.%d.%d.%d:0", byte(host>>16), byte(host>>8), byte(host)))
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// start starts the nodes that are not running, together, since each waits for the other.
func (w *world) start(ctx context.Context) error {
	errs := make([]error, len(w.members))
	var starts sync.WaitGroup
	for node, m := range w.members {
		if m.db != nil {
			continue
		}
		// The result says whether the node listens.
		opened := make(chan bool, 2)
		starts.Go(func() {
			errs[node] = w.startMember(ctx, m, func() { opened <- true })
			opened <- false
		})
		if !<-opened {
			break
		}
	}
	starts.Wait()
	return errors.Join(errs...)
}

func (w *world) startMember(ctx context.Context, m *member, opened func()) (err error) {
	m.disk.starts++
	override := func(s *config.Settings) {
		s.NoBalancing = true
		s.FS, s.Metadata = m.disk, &w.metadata
		// No node is taken for down because the machine is busy.
		s.Lease = time.Hour
		s.Shape = btree.Shape{LeafBytes: 2 << 10, LeafRows: 16, Fanout: 4}
		s.MemoryBytes, s.SegmentBytes, s.SpillBytes = 1<<20, 4<<10, 2<<10
		s.Opened = func(controls config.Controls) {
			m.controls = controls
			opened()
		}
	}
	if len(w.members) == 1 {
		settings := config.Defaults(home)
		override(&settings)
		if m.db, err = node.OpenEmbedded(settings); err == nil {
			m.close = m.db.Close
		}
		return err
	}
	if m.address, err = freshAddress(); err != nil {
		return err
	}
	options := server.Options{Dir: home, Listen: m.address}
	if first := w.members[0]; m != first {
		options.Join = first.address
	}
	n, err := server.Start(config.WithOverride(ctx, override), options)
	if err == nil {
		m.db, m.close = n.DB(), n.Close
	}
	return err
}

func (m *member) stop() error {
	if m.db == nil {
		return nil
	}
	m.db = nil
	return m.close()
}

func (w *world) stop() (err error) {
	for node := len(w.members) - 1; node >= 0; node-- {
		err = errors.Join(err, w.members[node].stop())
	}
	return err
}

// on returns a node, or the only one.
func (w *world) on(node int) *member { return w.members[node%len(w.members)] }
