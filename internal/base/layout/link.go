package layout

import (
	"errors"
	"fmt"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
)

// Link is a foreign key that has been resolved against the definitions of its two tables.
type Link struct {
	*schema.ForeignKey
	Child, Parent Side
}

// Side is one of the tables of a Link.
type Side struct {
	*Definition
	// Paired has the position of the table's column in each pair of the foreign key.
	Paired []int
	// Index finds the rows by the compared columns. It is nil if the table's key does.
	Index *index.Index
	// parts is the start of that index or key, and pairs has the pair that each part belongs to.
	parts []index.Part
	pairs []int
}

// NewLink resolves a foreign key of child. It finds rows by the first index that fits, so all transactions use the same one.
func NewLink(child *Definition, k *schema.ForeignKey, parent *Definition) (*Link, error) {
	if len(k.ParentColumns) != len(k.Columns) {
		return nil, fmt.Errorf("it has %d columns, and refers to %d", len(k.Columns), len(k.ParentColumns))
	}
	link := &Link{ForeignKey: k, Child: Side{Definition: child}, Parent: Side{Definition: parent}}
	var referenced []schema.ColumnID
	for i, name := range k.ParentColumns {
		from := child.Position(k.Columns[i])
		to, err := parent.Need(name)
		if err != nil {
			return nil, err
		}
		if a, b := child.Columns[from], parent.Columns[to]; a.Type != b.Type {
			return nil, fmt.Errorf("column %q is %s, and column %q of table %q is %s", a.Name, a.Type, b.Name, parent.Name, b.Type)
		}
		link.Child.Paired, link.Parent.Paired = append(link.Child.Paired, from), append(link.Parent.Paired, to)
		referenced = append(referenced, parent.Columns[to].ID)
	}
	if referenced = referenced[:len(k.Compared())]; !link.Parent.choose(referenced, true) {
		return nil, fmt.Errorf("table %q needs a key or a unique index of exactly the columns %q", parent.Name, parent.ColumnNames(referenced))
	}
	if !link.Child.choose(k.Compared(), false) {
		return nil, errNoChildIndex
	}
	return link, nil
}

var errNoChildIndex = errors.New("it needs an index that starts with its columns")

// choose reports whether the key or an index starts with some columns. With unique, it must be unique and have no others.
func (s *Side) choose(columns []schema.ColumnID, unique bool) bool {
	fits := func(all []schema.ColumnID) bool {
		return schema.StartsWith(all, columns) && (!unique || len(all) == len(columns))
	}
	if fits(s.KeyColumns()) {
		for _, position := range s.Key[:len(columns)] {
			s.parts = append(s.parts, index.Part{Position: position})
		}
	} else if i := slices.IndexFunc(s.Indexes, func(x *index.Index) bool { return fits(x.Columns) && (x.Unique || !unique) }); i >= 0 {
		s.Index, s.parts = s.Indexes[i], s.Indexes[i].Parts[:len(columns)]
	}
	for _, part := range s.parts {
		s.pairs = append(s.pairs, slices.Index(s.Paired, part.Position))
	}
	return s.parts != nil
}

// Prefix returns the start of the keys or entries under which s has the values of a row of either side. It returns nil if the row is empty,
// or if one of the values is NULL.
func (s *Side) Prefix(of *Side, data []byte) (prefix []byte) {
	if len(data) == 0 {
		return nil
	}
	for i, part := range s.parts {
		v := of.Value(data, of.Paired[s.pairs[i]])
		if v.IsNull() {
			return nil
		}
		prefix = part.Append(prefix, v.Type, v)
	}
	return prefix
}

// ParentKey is Prefix for the whole key or entry of a parent.
func (l *Link) ParentKey(of *Side, data []byte) []byte {
	k := l.Parent.Prefix(of, data)
	if k != nil && l.Parent.Index != nil {
		return l.Parent.Index.ExclusiveKey(k)
	}
	return k
}

// Following returns a child's row with the values of a parent's row, or with NULLs if that is empty.
func (l *Link) Following(child, parent []byte) []byte {
	f := l.Child.Format
	data := f.Start(nil, len(child))
	for position := range f.Columns {
		switch pair := slices.Index(l.Child.Paired, position); {
		case pair < 0:
			data = f.Set(data, position, f.Value(child, position))
		case len(parent) > 0:
			data = f.Set(data, position, l.Parent.Value(parent, l.Parent.Paired[pair]))
		default:
			data = f.Set(data, position, value.Value{})
		}
	}
	return data
}
