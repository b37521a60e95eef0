package server

import (
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/store/catalog"
)

type contacts = map[layout.NodeID]catalog.Contact

// directory is where the members are, and which of them vote. A node needs both to reach the layout, so it
// learns them from greetings and gossip instead, and keeps the addresses in its catalog.
type directory struct {
	self    layout.NodeID
	catalog *catalog.Catalog
	logger  *slog.Logger

	// saving orders the writes to the catalog, which readers don't wait for.
	saving sync.Mutex

	mu sync.Mutex
	// members is replaced, never changed.
	members contacts
	roster  etcd.Roster
}

// nextContact returns that of a node which now has this address.
func nextContact(last catalog.Contact, address string) catalog.Contact {
	if last.Address == address {
		return last
	}
	return catalog.Contact{Address: address, Serial: last.Serial + 1}
}

func newDirectory(self layout.NodeID, address string, c *catalog.Catalog, logger *slog.Logger) *directory {
	d := &directory{self: self, catalog: c, logger: logger, members: contacts{}}
	maps.Copy(d.members, c.Identity().Members)
	d.members[self] = nextContact(d.members[self], address)
	d.save()
	return d
}

func (d *directory) contacts() contacts {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.members
}

func (d *directory) own() catalog.Contact { return d.contacts()[d.self] }

func (d *directory) address(id layout.NodeID) string { return d.contacts()[id].Address }

func (d *directory) others() []layout.NodeID {
	return d.withoutSelf(slices.Sorted(maps.Keys(d.contacts())))
}

func (d *directory) withoutSelf(ids []layout.NodeID) []layout.NodeID {
	return slices.DeleteFunc(slices.Clone(ids), func(id layout.NodeID) bool { return id == d.self })
}

// learn takes the contacts that are newer than its own, and reports whether there were any.
func (d *directory) learn(heard contacts) (changed bool) {
	d.mu.Lock()
	for id, contact := range heard {
		known := d.members[id]
		switch {
		case id == d.self && contact != known && contact.Serial >= known.Serial:
			// It is from a run of this node that could not write its serial down.
			contact = catalog.Contact{Address: known.Address, Serial: contact.Serial + 1}
		case id == d.self || id == 0 || contact.Serial <= known.Serial:
			continue
		}
		if !changed {
			changed, d.members = true, maps.Clone(d.members)
		}
		d.members[id] = contact
	}
	d.mu.Unlock()
	if changed {
		d.save()
	}
	return changed
}

func (d *directory) save() { d.amend(func(*catalog.Identity) {}) }

// amend writes the addresses down, with a further change.
func (d *directory) amend(change func(*catalog.Identity)) {
	d.saving.Lock()
	defer d.saving.Unlock()
	identity := d.catalog.Identity()
	change(&identity)
	if identity.Members = d.contacts(); len(identity.Members) == 1 && identity.Revision == 0 {
		return
	}
	if err := d.catalog.SaveIdentity(identity); err != nil {
		d.logger.Warn("the addresses of the nodes could not be written down", "cause", err)
	}
}

// newest returns the newer of the roster that it has and another, and keeps it.
func (d *directory) newest(heard etcd.Roster) etcd.Roster {
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(heard.Voters) > 0 && heard.Index >= d.roster.Index {
		d.roster = heard
	}
	return d.roster
}
