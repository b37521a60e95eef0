package behaviour

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

// childVariable makes the test binary a process to be killed: "embed|DIR", or "serve|DIR|LISTEN|JOIN".
const childVariable = "KIVI_TEST_CHILD"

func TestMain(m *testing.M) {
	role := os.Getenv(childVariable)
	if role == "" {
		// These tests mostly wait for syncs and timers. A flag on the command line still wins.
		_ = flag.Set("test.parallel", strconv.Itoa(2*runtime.GOMAXPROCS(0)))
		os.Exit(m.Run())
	}
	go func() {
		// The child ends with its parent.
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(1)
	}()
	fmt.Println("failed:", runChild(strings.Split(role, "|")))
	os.Exit(1)
}

func runChild(args []string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	if args[0] == "serve" {
		n, err := server.Start(config.WithOverride(ctx, flushOften), server.Options{Dir: args[1], Listen: args[2], Join: args[3]})
		if err != nil {
			return err
		}
		fmt.Println(n.Addr())
		<-ctx.Done()
		return ctx.Err()
	}
	db, err := openEmbedded(args[1], flushOften)
	if err != nil {
		return err
	}
	fmt.Println("open")
	(&deployment{DB: db, ctx: ctx}).keepBusy([]*kivi.DB{db}, func(writer int, count int64) { fmt.Println(writer, count) })
	return ctx.Err()
}

type child struct {
	*exec.Cmd
	lines *bufio.Scanner
	// first is its first line.
	first string
}

func startChild(t *testing.T, args ...string) *child {
	c := &child{Cmd: exec.Command(os.Args[0])}
	c.Env = append(os.Environ(), childVariable+"="+strings.Join(args, "|"))
	c.Stderr = os.Stderr
	_, err := c.StdinPipe()
	check.OK(t, err)
	out, err := c.StdoutPipe()
	check.OK(t, err)
	check.OK(t, c.Start())
	t.Cleanup(c.kill)
	c.lines = bufio.NewScanner(out)
	if c.lines.Scan(); c.lines.Text() == "" || strings.HasPrefix(c.lines.Text(), "failed") {
		t.Fatalf("the child %q said %q", args, c.lines.Text())
	}
	c.first = c.lines.Text()
	return c
}

func (c *child) kill() {
	_ = c.Process.Kill()
	_ = c.Wait()
}

const busyWriters = 4

// ledger is each writer's last acknowledged count.
type ledger [busyWriters]atomic.Int64

// openBank makes the accounts, and a counter for each writer.
func (d *deployment) openBank() {
	d.create("bank", accounts)
	d.create("counters", busyWriters)
}

// keepBusy transfers and reshapes until d.ctx ends, whatever fails. Each transfer also raises its writer's counter.
func (d *deployment) keepBusy(dbs []*kivi.DB, acknowledged func(writer int, count int64)) {
	var work sync.WaitGroup
	for w := range busyWriters {
		work.Go(func() {
			for rng := rand.New(rand.NewPCG(uint64(w), 3)); d.ctx.Err() == nil; {
				var count int64
				err := dbs[w%len(dbs)].Update(d.ctx, func(tx *kivi.Txn) error {
					row, err := tx.Get("counters", w)
					count = row.Int64(1) + 1
					return errors.Join(err, tx.Put("counters", w, count), transfer(tx, rng.IntN(accounts/2), accounts/2+rng.IntN(accounts/2)))
				})
				if err == nil {
					acknowledged(w, count)
				}
			}
		})
	}
	for rng := rand.New(rand.NewPCG(4, 4)); d.ctx.Err() == nil; time.Sleep(time.Millisecond) {
		// A reshape may be cut off by a kill.
		_ = d.shuffle(rng, "bank")
	}
	work.Wait()
}

// verify checks for every acknowledged commit, and for no partial one.
func (l *ledger) verify(d *deployment) {
	d.Helper()
	check.OK(d, audit(d.ctx, d.DB))
	var commits int64
	for w, row := range d.query("SELECT n FROM counters") {
		if count := row[0].(int64); count < l[w].Load() {
			d.Fatalf("writer %d had commit %d acknowledged, and the store has %d", w, l[w].Load(), count)
		}
		commits += row[0].(int64) - int64(w)
	}
	check.Equal(d, d.query("SELECT sum(n - id) FROM bank WHERE id >= ?", accounts/2), ints(1, 7*commits))
}

func TestAKilledStoreHasEveryCommit(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, tiny)
	d.openBank()
	var acknowledged ledger
	for round := range 4 {
		d.stop()
		c := startChild(t, "embed", d.dirs[0])
		_, err := engine.Open(d.dirs[0], engine.Options{})
		check.Is(t, err, nil, "in use")
		for lines := 0; c.lines.Scan(); lines++ {
			var writer, count int64
			_, err := fmt.Sscan(c.lines.Text(), &writer, &count)
			check.OK(t, err)
			if acknowledged[writer].Store(count); lines == 100+250*round {
				check.OK(t, c.Process.Kill())
			}
		}
		c.kill()
		d.start()
		acknowledged.verify(d)
	}
	if acknowledged[0].Load() == 0 {
		t.Fatal("nothing was committed")
	}
}

func TestEitherNodeCanBeKilled(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	root := t.TempDir()
	var nodes [2]*child
	addresses := [2]string{"127.0.0.1:0", "127.0.0.1:0"}
	start := func(i int) {
		nodes[i] = startChild(t, "serve", filepath.Join(root, fmt.Sprint(i)), addresses[i], []string{"", addresses[0]}[i])
		// A node comes back at its first address, which the workers are reading.
		if addresses[i] != nodes[i].first {
			addresses[i] = nodes[i].first
		}
	}
	dial := func(i int) *deployment {
		db, err := client.Dial(ctx, addresses[i], client.Options{})
		check.OK(t, err)
		t.Cleanup(func() { check.OK(t, db.Close()) })
		return &deployment{T: t, DB: db, ctx: ctx, addresses: addresses[:]}
	}
	start(0)
	start(1)
	first, second := dial(0), dial(1)
	first.openBank()
	first.spread("counters")

	var acknowledged ledger
	var commits atomic.Int64
	for _, victims := range [][]int{{1}, {0}, {0, 1}, {1}, {0}} {
		busy := *first
		var stop context.CancelFunc
		busy.ctx, stop = context.WithCancel(ctx)
		var work sync.WaitGroup
		work.Go(func() {
			busy.keepBusy([]*kivi.DB{first.DB, second.DB}, func(writer int, count int64) {
				acknowledged[writer].Store(count)
				commits.Add(1)
			})
		})
		progress := func() {
			target := commits.Load() + 150
			first.eventually("commits", func() bool { return commits.Load() > target })
		}
		progress()
		for _, i := range victims {
			nodes[i].kill()
		}
		for _, i := range victims {
			start(i)
		}
		progress()
		stop()
		work.Wait()
		acknowledged.verify(dial(victims[0]))
	}
}
