package behaviour

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

// through returns d as another handle sees it.
func (d *deployment) through(db *kivi.DB) *deployment {
	other := *d
	other.DB = db
	return &other
}

func TestOneClientsChangesReachAnother(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, tiny)
	d.create("t", 1000)
	check.Equal(t, d.query("SELECT count(*) FROM t WHERE n >= 10"), ints(1, 990))

	other := d.through(d.dial(0))
	other.spread("t")
	other.put("t", 1000, 1000)
	check.OK(t, other.Close())
	check.Equal(t, d.query("SELECT count(*) FROM t WHERE n >= 10"), ints(1, 991))

	other = d.through(d.dial(0))
	d.put("t", 0, 0)
	check.OK(t, other.DropTable(d.ctx, "t"))
	check.OK(t, other.CreateTable(d.ctx, kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "s", Type: kivi.String}}}))
	check.OK(t, other.Close())
	d.put("t", "new")
	check.Equal(t, d.query("SELECT * FROM t"), table{{"new"}})
}

func TestAnOpenScanOutlivesAMove(t *testing.T) {
	everywhere(t, smallMemory, func(d *deployment) {
		const count = 6000
		d.fill(count, 1)
		d.spread("blobs")
		check.OK(d, d.Compact(d.ctx))
		tx := d.begin()
		var scans []*kivi.Rows
		for _, reverse := range []bool{false, true} {
			rows, err := tx.Scan("blobs", kivi.Range{Reverse: reverse})
			check.OK(d, err)
			check.Equal(d, rows.Next(), true)
			scans = append(scans, rows)
		}
		want := d.query("SELECT * FROM blobs")
		d.fill(count, 2)
		for _, p := range d.partitions("blobs") {
			check.OK(d, d.Move(d.ctx, p.ID, d.elsewhere(p)))
		}
		check.OK(d, d.Compact(d.ctx))
		check.Equal(d, d.all(scans[0], nil), want[1:])
		check.Equal(d, d.all(scans[1], nil)[count-2], want[0])
		check.OK(d, tx.Rollback())
	})
}

func TestACancelledMoveLeavesTheOriginInCharge(t *testing.T) {
	t.Parallel()
	d := deploy(t, remote, tiny)
	d.create("t", 3000)
	check.OK(t, d.Compact(d.ctx))
	for wait, moved := time.Duration(0), false; !moved; wait += wait/2 + 100*time.Microsecond {
		before := d.partitions("t")[0]
		ctx, cancel := context.WithTimeout(d.ctx, wait)
		err := d.Move(ctx, before.ID, d.elsewhere(before))
		cancel()
		if moved = err == nil; !moved {
			check.Is(t, err, context.DeadlineExceeded)
		}
		check.Equal(t, d.partitions("t")[0].Node != before.Node, moved)
		d.put("t", 0, 0)
		check.Equal(t, d.query("SELECT count(*) FROM t"), ints(1, 3000))
	}
}

func TestADirectoryIsEmbeddedAndServedByTurns(t *testing.T) {
	t.Parallel()
	d := deploy(t, embedded, tiny)
	d.create("t", 100)
	d.stop()

	standalone := d.serve(0, "")
	d.through(standalone.DB()).put("t", 100, 100)
	_, err := server.Start(d.ctx, server.Options{Dir: d.dirs[0], Listen: "127.0.0.1:0"})
	check.Is(t, err, nil, "in use")
	check.OK(t, standalone.Close())
	check.Is(t, standalone.Close(), kivi.ErrClosed)
	d.start()
	check.Equal(t, d.partitions("t")[0].Node, "")
	d.stop()

	d.mode = remote
	d.start()
	d.spread("t")
	check.Equal(t, d.query("SELECT count(*) FROM t"), ints(1, 101))
	d.stop()
	for _, dir := range d.dirs {
		_, err := engine.Open(dir, engine.Options{})
		check.Is(t, err, nil, "one node of a cluster")
	}
}

func TestJoining(t *testing.T) {
	t.Parallel()
	d := deploy(t, onNode, tiny)
	d.create("t", 100)
	d.dirs = append(d.dirs, filepath.Join(t.TempDir(), "c"))
	d.nodes = append(d.nodes, d.serve(2, d.nodes[1].Addr()))
	check.OK(t, d.Move(d.ctx, d.partitions("t")[0].ID, d.nodes[2].Addr()))

	// A member remembers its cluster, and may come back at another address.
	check.OK(t, d.nodes[2].Close())
	d.nodes[2] = d.serve(2, "")
	check.Equal(t, d.partitions("t")[0].Node, d.nodes[2].Addr())
	check.Equal(t, d.query("SELECT count(*) FROM t"), ints(1, 100))

	stranger := deploy(t, onNode, tiny)
	stranger.stop()
	_, err := server.Start(d.ctx, server.Options{Dir: stranger.dirs[1], Listen: "127.0.0.1:0", Join: d.nodes[0].Addr()})
	check.Is(t, err, nil, "another cluster")

	loner := deploy(t, embedded, tiny)
	loner.create("own", 1)
	loner.stop()
	_, err = server.Start(d.ctx, server.Options{Dir: loner.dirs[0], Listen: "127.0.0.1:0", Join: d.nodes[0].Addr()})
	check.Is(t, err, nil, "tables of its own")
}

func TestAddressesThatCannotWork(t *testing.T) {
	t.Parallel()
	d := deploy(t, onNode, tiny)
	gone := d.nodes[1].Addr()
	check.OK(t, d.nodes[1].Close())
	d.nodes = d.nodes[:1]
	_, err := client.Dial(d.ctx, gone, client.Options{})
	check.Is(t, err, kivi.ErrUnavailable, gone)
	_, err = server.Start(d.ctx, server.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0", Join: gone})
	check.Is(t, err, nil, "joining", gone)
	_, err = client.Dial(d.ctx, "7420", client.Options{})
	check.Is(t, err, nil, "host:port")

	db, err := client.Dial(d.ctx, gone+","+d.nodes[0].Addr(), client.Options{})
	check.OK(t, err)
	d.through(db).create("t", 10)
	check.Is(t, db.Move(d.ctx, d.partitions("t")[0].ID, gone), kivi.ErrUnavailable, gone)
	d.through(db).put("t", 10, 10)
	check.Equal(t, d.through(db).query("SELECT count(*) FROM t"), ints(1, 11))
	check.OK(t, db.Close())
}

func TestNodesFindEachOtherAtNewAddresses(t *testing.T) {
	t.Parallel()
	d := deploy(t, onNode, tiny)
	d.dirs = append(d.dirs, filepath.Join(t.TempDir(), "c"))
	d.nodes = append(d.nodes, d.serve(2, d.nodes[0].Addr()))

	// The first node has no partition, and so no log to ask for.
	check.OK(t, d.nodes[0].Close())
	d.nodes[0] = d.serve(0, "")
	d.DB, d.addresses[0] = d.nodes[0].DB(), d.nodes[0].Addr()
	d.create("t", 100)

	// The second starts while the layout has the old address of the third.
	d.spread("t")
	d.stop()
	d.start()
	d.nodes = append(d.nodes, d.serve(2, d.nodes[0].Addr()))
	check.Equal(t, d.through(d.nodes[1].DB()).query("SELECT count(*) FROM t"), ints(1, 100))
}
