package behaviour

import (
	"context"
	"os"
	"path/filepath"
	"runtime/pprof"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/btree"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/cluster/node"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

type mode string

const (
	embedded mode = "embedded"
	// onNode is the DB of the first of two nodes.
	onNode mode = "node"
	// remote is a client of the second.
	remote mode = "remote"
)

// deployment is a database under test.
type deployment struct {
	*testing.T
	*kivi.DB
	ctx   context.Context
	mode  mode
	dirs  []string
	nodes []*server.Node
	// addresses is those of the first two nodes.
	addresses []string
	// override changes the settings of every node.
	override func(*config.Settings)
}

// tiny makes a few hundred rows a deep tree over several segments.
func tiny(s *config.Settings) {
	s.Shape, s.SegmentBytes = btree.Shape{LeafBytes: 2 << 10, LeafRows: 32, Fanout: 4}, 64<<10
}

func flushOften(s *config.Settings) {
	tiny(s)
	s.MemoryBytes = 128 << 10
}

func standard(*config.Settings) {}

func deploy(t *testing.T, m mode, tune func(*config.Settings)) *deployment {
	// A test that would hang fails instead.
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	// It says what it was waiting for just before.
	dump := time.AfterFunc(110*time.Second, func() { _ = pprof.Lookup("goroutine").WriteTo(os.Stderr, 1) })
	t.Cleanup(func() { dump.Stop() })
	root := t.TempDir()
	d := &deployment{T: t, ctx: ctx, mode: m, dirs: []string{filepath.Join(root, "a"), filepath.Join(root, "b")}}
	d.override = func(s *config.Settings) {
		s.NoBalancing = true
		tune(s)
	}
	t.Cleanup(d.stop)
	d.start()
	return d
}

// everywhere runs a test against each kind of DB.
func everywhere(t *testing.T, tune func(*config.Settings), test func(*deployment)) {
	t.Parallel()
	for _, m := range []mode{embedded, onNode, remote} {
		t.Run(string(m), func(t *testing.T) { test(deploy(t, m, tune)) })
	}
}

func (d *deployment) start() {
	var err error
	if d.mode == embedded {
		d.DB, err = openEmbedded(d.dirs[0], d.override)
		check.OK(d, err)
		return
	}
	d.nodes = append(d.nodes, d.serve(0, ""))
	d.nodes = append(d.nodes, d.serve(1, d.nodes[0].Addr()))
	d.addresses = []string{d.nodes[0].Addr(), d.nodes[1].Addr()}
	if d.DB = d.nodes[0].DB(); d.mode == remote {
		d.DB = d.dial(1)
	}
}

func openEmbedded(dir string, override func(*config.Settings)) (*kivi.DB, error) {
	settings := config.Defaults(dir)
	override(&settings)
	return node.OpenEmbedded(settings)
}

func (d *deployment) serve(i int, join string) *server.Node {
	n, err := server.Start(config.WithOverride(d.ctx, d.override), server.Options{Dir: d.dirs[i], Listen: "127.0.0.1:0", Join: join})
	check.OK(d, err)
	return n
}

func (d *deployment) dial(i int) *kivi.DB {
	db, err := client.Dial(d.ctx, d.nodes[i].Addr(), client.Options{})
	check.OK(d, err)
	return db
}

func (d *deployment) stop() {
	if d.DB != nil {
		check.OK(d, d.Close())
	}
	for i := len(d.nodes) - 1; i >= 0; i-- {
		check.OK(d, d.nodes[i].Close())
	}
	d.DB, d.nodes = nil, nil
}

func (d *deployment) restart() {
	d.stop()
	d.start()
}

func (d *deployment) partitions(table string) []kivi.Partition {
	d.Helper()
	partitions, err := d.Partitions(d.ctx, table)
	check.OK(d, err)
	return partitions
}

// elsewhere returns the node that does not own p, or in an embedded store the only one.
func (d *deployment) elsewhere(p kivi.Partition) string {
	for _, address := range d.addresses {
		if address != p.Node {
			return address
		}
	}
	return ""
}

// spread splits a table's first partition, and moves the right half to the other node.
func (d *deployment) spread(table string) {
	d.Helper()
	check.OK(d, d.Split(d.ctx, d.partitions(table)[0].ID))
	right := d.partitions(table)[1]
	check.OK(d, d.Move(d.ctx, right.ID, d.elsewhere(right)))
	check.Equal(d, d.partitions(table)[1].Node, d.elsewhere(right))
}

// create makes a table of two integers, id and n, with the ids below count and n = id.
func (d *deployment) create(table string, count int) {
	d.Helper()
	check.OK(d, d.CreateTable(d.ctx, kivi.Schema{Name: table, Columns: []kivi.Column{{Name: "id", Type: kivi.Int64}, {Name: "n", Type: kivi.Int64}}, Key: []string{"id"}}))
	d.update(func(tx *kivi.Txn) (err error) {
		for id := 0; id < count && err == nil; id++ {
			err = tx.Insert(table, id, id)
		}
		return err
	})
}

func (d *deployment) update(fn func(*kivi.Txn) error) {
	d.Helper()
	check.OK(d, d.Update(d.ctx, fn))
}

func (d *deployment) put(table string, values ...any) {
	d.Helper()
	d.update(func(tx *kivi.Txn) error { return tx.Put(table, values...) })
}

func (d *deployment) begin() *kivi.Txn {
	d.Helper()
	tx, err := d.Begin(d.ctx, kivi.TxnOptions{})
	check.OK(d, err)
	return tx
}

// table is a result as Row.Value gives it.
type table = [][]any

func collect(rows *kivi.Rows, err error) (result table, _ error) {
	if err != nil {
		return nil, err
	}
	for width := len(rows.Columns()); rows.Next(); {
		values := make([]any, width)
		for i := range values {
			values[i] = rows.Row().Value(i)
		}
		result = append(result, values)
	}
	return result, rows.Err()
}

func (d *deployment) all(rows *kivi.Rows, err error) table {
	d.Helper()
	result, err := collect(rows, err)
	check.OK(d, err)
	return result
}

func (d *deployment) tryQuery(sql string, args ...any) (result table, err error) {
	err = d.View(d.ctx, func(tx *kivi.Txn) error {
		result, err = collect(tx.Query(sql, args...))
		return err
	})
	return result, err
}

func (d *deployment) query(sql string, args ...any) table {
	d.Helper()
	result, err := d.tryQuery(sql, args...)
	check.OK(d, err)
	return result
}

// ints returns rows of width integers.
func ints(width int, numbers ...int64) (result table) {
	for i, n := range numbers {
		if i%width == 0 {
			result = append(result, nil)
		}
		result[len(result)-1] = append(result[len(result)-1], n)
	}
	return result
}

// eventually waits for something that happens in the background.
func (d *deployment) eventually(what string, happened func() bool) {
	d.Helper()
	for !happened() {
		if d.ctx.Err() != nil {
			d.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
