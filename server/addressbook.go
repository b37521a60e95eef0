package server

import (
	"maps"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/cluster/etcd"
	"github.com/kivi-engine/kivi/internal/store/catalog"
)

type contacts = map[layout.NodeID]catalog.Contact

// addressBook has the addresses of the nodes, and which of them vote in etcd. A node needs both to reach the
// layout, so it learns them from greetings and gossip, and keeps the addresses in its catalog.
type addressBook struct {
	*localNode
	// saving orders the writes to the catalog, which readers don't wait for.
	saving sync.Mutex

	mu sync.Mutex
	// members is copied on write, so readers may keep the map.
	members     contacts
	etcdMembers etcd.MemberList
}

// nextContact returns the contact of a node that now has the given address.
func nextContact(last catalog.Contact, address string) catalog.Contact {
	if last.Address == address {
		return last
	}
	return catalog.Contact{Address: address, Serial: last.Serial + 1}
}

func newAddressBook(local *localNode) *addressBook {
	b := &addressBook{localNode: local, members: contacts{}}
	maps.Copy(b.members, b.catalog.Identity().Members)
	b.members[b.self] = nextContact(b.members[b.self], local.address)
	b.updateIdentity(func(*catalog.Identity) {})
	return b
}

func (b *addressBook) contacts() contacts {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.members
}

func (b *addressBook) own() catalog.Contact { return b.contacts()[b.self] }

func (b *addressBook) addressOf(id layout.NodeID) string { return b.contacts()[id].Address }

func (b *addressBook) others() []layout.NodeID {
	return b.withoutSelf(slices.Sorted(maps.Keys(b.contacts())))
}

func (b *addressBook) withoutSelf(ids []layout.NodeID) []layout.NodeID {
	return slices.DeleteFunc(slices.Clone(ids), func(id layout.NodeID) bool { return id == b.self })
}

// merge adopts the contacts that are newer than the known ones, and reports whether there were any.
func (b *addressBook) merge(heard contacts) (changed bool) {
	b.mu.Lock()
	for id, contact := range heard {
		known := b.members[id]
		switch {
		case id == b.self && contact != known && contact.Serial >= known.Serial:
			// The contact is from an earlier run of this node, which failed to store its serial.
			contact = catalog.Contact{Address: known.Address, Serial: contact.Serial + 1}
		case id == b.self || id == 0 || contact.Serial <= known.Serial:
			continue
		}
		if !changed {
			changed, b.members = true, maps.Clone(b.members)
		}
		b.members[id] = contact
	}
	b.mu.Unlock()
	if changed {
		b.updateIdentity(func(*catalog.Identity) {})
	}
	return changed
}

// updateIdentity stores the addresses in the catalog, together with another change of the identity.
func (b *addressBook) updateIdentity(change func(*catalog.Identity)) {
	b.saving.Lock()
	defer b.saving.Unlock()
	identity := b.catalog.Identity()
	change(&identity)
	if identity.Members = b.contacts(); len(identity.Members) == 1 && identity.Revision == 0 {
		return
	}
	if err := b.catalog.SaveIdentity(identity); err != nil {
		b.logger.Warn("the addresses of the nodes could not be written down", "cause", err)
	}
}

// newest keeps heard if it is newer than the known list of etcd members, and returns the list that it keeps.
func (b *addressBook) newest(heard etcd.MemberList) etcd.MemberList {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(heard.Voters) > 0 && heard.Index >= b.etcdMembers.Index {
		b.etcdMembers = heard
	}
	return b.etcdMembers
}
