package catalog

import (
	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/store/lineage"
)

const lineageKey = "lineage"

// Writes counts the durable writes to the catalog since it was made. It takes no lock.
func (c *Catalog) Writes() uint64 { return c.writes.Load() }

// Lineage returns what SaveLineage was last given.
func (c *Catalog) Lineage() (record lineage.Record, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err = each(c, lineageKey, func(_ string, r lineage.Record) { record = r })
	return record, err
}

// SaveLineage stores the node's runs, and what it has seen of the other nodes.
func (c *Catalog) SaveLineage(record lineage.Record) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.write(change{lineageKey, codec.Encode(record)})
}
