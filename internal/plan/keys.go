package plan

import (
	"slices"

	"github.com/kivi-engine/kivi/internal/expr"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/schema"
)

// NoKeys is a range that holds nothing.
var NoKeys = key.Range{From: []byte{0}, To: []byte{0}}

// keyRange follows the key's columns while the filter pins each to one value,
// and takes the bounds of the first that it does not.
func keyRange(table *schema.Table, filter *expr.Expr) key.Range {
	var prefix []byte
	for _, position := range table.Key {
		set := filter.Admits(position)
		from, to := set.Bounds()
		switch {
		case set.Empty():
			return NoKeys
		case set.Single():
			prefix = key.Append(prefix, from)
			continue
		}
		r := key.Range{From: prefix, To: key.PrefixEnd(prefix)}
		if !from.IsNull() {
			r.From = key.Append(slices.Clip(prefix), from)
		}
		if !to.IsNull() {
			r.To = key.Append(slices.Clip(prefix), to)
		}
		return r
	}
	return key.Range{From: prefix, To: key.PrefixEnd(prefix)}
}

// sortedByKey reports whether rows in key order are in the order asked for.
func (p *Plan) sortedByKey() bool {
	order := p.Order
	for _, position := range p.Table.Key {
		if len(order) == 0 {
			break
		}
		sorted, isColumn := p.Outputs[order[0].Output].Position()
		matches, pinned := isColumn && sorted == position, p.Filter.Admits(position).Single()
		switch {
		case matches && (pinned || !order[0].Descending):
			order = order[1:]
		case !pinned:
			return false
		}
	}
	// Keys are unique, so nothing after the whole key has a tie to break.
	return true
}
