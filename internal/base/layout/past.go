package layout

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/schema"
)

// HasOldSchemas reports whether some table has more than one definition.
func (l *Layout) HasOldSchemas() bool {
	for _, t := range l.tables {
		if len(t.Definitions) > 1 {
			return true
		}
	}
	return false
}

// WithoutOldSchemas drops from one table the definitions that an earlier revision had replaced,
// with the indexes and the columns that only those have.
func (l *Layout) WithoutOldSchemas(earlier *Table) *Layout {
	t := l.tables[earlier.ID]
	if t == nil || t.Definitions[0].Generation >= earlier.Definition().Generation {
		return l
	}
	kept := slices.DeleteFunc(t.generations(), func(g generation) bool { return g.Schema.Generation < earlier.Definition().Generation })
	return l.define(func(d draft) {
		d.tables[t.ID] = t.withGenerations(kept)
		maps.DeleteFunc(d.tables, func(id schema.TableID, other *Table) bool {
			return other.Parent == t.ID && !slices.ContainsFunc(kept, func(g generation) bool {
				return slices.ContainsFunc(g.Schema.Indexes, func(x schema.Index) bool { return x.Table == id })
			})
		})
	})
}
