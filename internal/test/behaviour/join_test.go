package behaviour

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func addressesOf(machines []*machine) string {
	var addresses []string
	for _, m := range machines {
		addresses = append(addresses, m.address)
	}
	return strings.Join(addresses, ",")
}

func (f *fleet) dialAll() (*deployment, error) {
	db, err := client.Dial(wire.Over(f.ctx, &host{network: f.network, client: true}), addressesOf(f.machines), client.Options{})
	if err != nil {
		return nil, err
	}
	f.clients = append(f.clients, db)
	return f.through(db), nil
}

// awaitMembers returns once so many nodes are up with all copies, and all others are drained.
func (d *deployment) awaitMembers(count int) {
	d.Helper()
	d.eventually(fmt.Sprint(count, " members"), func() bool {
		report := d.health()
		members := slices.DeleteFunc(report.Nodes, func(n kivi.Node) bool { return n.State == "drained" })
		return len(members) == count && report.Short+report.Offline == 0 && !slices.ContainsFunc(members, func(n kivi.Node) bool { return n.State != "up" })
	})
}

func TestAllNodesStartWithOneCommandLine(t *testing.T) {
	for name, start := range map[string]func(*fleet){
		"at once": func(f *fleet) { f.boot(f.machines...) },
		"in turn": func(f *fleet) {
			for _, m := range f.machines {
				f.boot(m)
			}
		},
		"the first last": func(f *fleet) {
			first := make(chan error)
			time.AfterFunc(10*time.Second, func() { first <- f.start(f.machines[0]) })
			f.boot(f.machines[1:]...)
			check.OK(f, <-first)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 0, 2, func(f *fleet) {
				f.join = addressesOf([]*machine{f.addMachine(), f.addMachine(), f.addMachine()})
				start(f)
				f.awaitMembers(3)
				b := f.openBook(f.machines[0], f.machines[1])
				for _, wiped := range f.machines {
					f.kill(wiped)
					f.restore(wiped, vfs.NewStrictMem())
					f.boot(wiped)
					d, err := f.dialAll()
					check.OK(f, err)
					b.verify(d)
					d.awaitMembers(3)
					b.verifyCopies(d, 2)
				}
			})
		})
	}
}

func TestOnlyTheFirstOfAListFoundsACluster(t *testing.T) {
	simulate(t, 0, 2, func(f *fleet) {
		f.join = addressesOf([]*machine{f.addMachine(), f.addMachine()})
		check.Is(f, f.start(f.machines[1]), nil, "joining the cluster", f.machines[0].address)
	})
}

func TestANewClusterAtTheAddressOfAMemberStops(t *testing.T) {
	simulate(t, 3, 2, func(f *fleet) {
		first := f.machines[0]
		b := f.openBook(first, f.machines[1])
		f.kill(first)
		f.restore(first, vfs.NewStrictMem())
		// The others can't reach it for now, and clients can.
		f.intercept(func(m message) fate {
			if m.call == "peer/Hello" && m.callee == first.host {
				return lost
			}
			return delivered
		})
		f.boot(first)
		_, err := f.dialAll()
		check.Is(f, err, nil, first.address, "different clusters")

		f.heal()
		impostor := f.on(first)
		f.eventually("the new cluster to stop", func() bool { return f.logged("of another cluster, which lists " + first.address) })
		check.Is(f, impostor.CreateTable(f.ctx, kivi.Schema{Name: "t", Columns: []kivi.Column{{Name: "a", Type: kivi.Int64}}}), nil, "of another cluster", "--join")
		d, err := f.dialAll()
		check.OK(f, err)
		b.mustEnter(d, 1)

		// It has no tables, so it can join as it is.
		f.join = addressesOf(f.machines)
		f.boot(first)
		d.awaitMembers(3)
		b.verifyCopies(d, 2)
	})
}

func TestTheAddressOfADrainedNodeIsFree(t *testing.T) {
	simulate(t, 4, 2, func(f *fleet) {
		last := f.machines[3]
		check.OK(f, f.Drain(f.ctx, last.address))
		f.shutDown(last)
		time.Sleep(2 * time.Second)
		f.restore(last, vfs.NewStrictMem())
		f.boot(last)
		time.Sleep(time.Minute)
		f.on(last).create("t", 1)
	})
}
