//go:build unix

package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/rpc"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/server"
)

const (
	// childVariable makes the test binary a node. Its arguments are its directory, its proxy, and whom to join.
	childVariable = "KIVI_FAULTS_CHILD"
	// replaceAfter is how long a node is down before its copies are rebuilt.
	replaceAfter = 3 * time.Second
	// askTime bounds a call that a node makes to its own DB for the test.
	askTime = 3 * time.Second
)

func TestMain(m *testing.M) {
	if os.Getenv(childVariable) == "" {
		os.Exit(m.Run())
	}
	if err := runChild(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, "failed:", err)
		os.Exit(1)
	}
}

// Child is what a node's process does at the test's request, through net/rpc.
type Child struct {
	// port is set once bound is closed, and db once started is.
	bound, started chan struct{}
	port           int
	db             *kivi.DB
	clockError     atomic.Int64
}

type none = struct{}

// pipes is the connection between the test and a child.
type pipes struct {
	io.Reader
	io.WriteCloser
}

func runChild(dir, advertise, join string) error {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	c := &Child{bound: make(chan struct{}), started: make(chan struct{})}
	if err := rpc.Register(c); err != nil {
		return err
	}
	go rpc.ServeConn(pipes{lifeline{os.Stdin}, os.Stdout})
	node, err := server.Start(config.WithOverride(ctx, c.tune), server.Options{
		Dir: dir, Listen: "127.0.0.1:0", Advertise: advertise, Join: join, Replicas: copies, MemoryBytes: 32 << 20,
		Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelDebug})),
	})
	if err != nil {
		return err
	}
	c.db = node.DB()
	close(c.started)
	<-ctx.Done()
	return node.Close()
}

// lifeline ends the process with its parent, whose end of the pipe closes however it dies.
type lifeline struct{ io.Reader }

func (l lifeline) Read(b []byte) (int, error) {
	n, err := l.Reader.Read(b)
	if err != nil {
		os.Exit(1)
	}
	return n, nil
}

// tune makes a few hundred rows a deep tree, and a transaction of some kilobytes a large one.
func (c *Child) tune(s *config.Settings) {
	s.Shape, s.SegmentBytes, s.SpillBytes = btree.Shape{LeafBytes: 4 << 10, LeafRows: 64, Fanout: 8}, 256<<10, 16<<10
	// A wrong clock leaves the monotonic one alone, so the result has no reading of that.
	s.Now = func() time.Time { return time.Now().Round(0).Add(time.Duration(c.clockError.Load())) }
	s.ReplaceAfter = replaceAfter
	s.Opened = func(config.Controls) {
		// The peers may need the listener before Start returns.
		for socket := range ownSockets {
			if socket.Remote == 0 {
				c.port = socket.Local
			}
		}
		close(c.bound)
	}
}

func (c *Child) Port(_ none, port *int) error {
	<-c.bound
	*port = c.port
	return nil
}

func (c *Child) AwaitStart(none, *none) error {
	<-c.started
	return nil
}

func (c *Child) Owns(s Socket, owns *bool) error {
	*owns = s.isOwn()
	return nil
}

func (c *Child) SetClock(wrongBy time.Duration, _ *none) error {
	c.clockError.Store(int64(wrongBy))
	return nil
}

// FillDisk fails every write past the first byte of a file, etcd's too, or else lifts that limit.
func (c *Child) FillDisk(full bool, _ *none) error {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit); err != nil {
		return err
	}
	if limit.Cur = limit.Max; full {
		limit.Cur = 1
	}
	return syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit)
}

func (c *Child) ask(question func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), askTime)
	defer cancel()
	select {
	case <-c.started:
		return question(ctx)
	case <-ctx.Done():
		return errors.New("the node has not started")
	}
}

func (c *Child) Nodes(_ none, report *kivi.NodesReport) error {
	return c.ask(func(ctx context.Context) (err error) {
		*report, err = c.db.Nodes(ctx)
		return err
	})
}

// ReadMark reads through this node, which a client would leave once it is paused or cut off.
func (c *Child) ReadMark(i int64, mark *int64) error {
	return c.ask(func(ctx context.Context) (err error) {
		*mark, err = readMark(ctx, c.db, i)
		return err
	})
}
