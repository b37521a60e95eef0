package plan

import (
	"iter"
	"math/bits"
	"slices"
)

// ColumnSet is an immutable set of columns, with a bit for each id. The zero value is empty.
type ColumnSet []uint64

// SetOf returns the set of some columns.
func SetOf(ids ...ColumnID) ColumnSet {
	if len(ids) == 0 {
		return nil
	}
	s := make(ColumnSet, slices.Max(ids)/64+1)
	for _, id := range ids {
		s[id/64] |= 1 << (id % 64)
	}
	return s
}

// SetOfRange returns the set of count consecutive columns.
func SetOfRange(first ColumnID, count int) ColumnSet {
	s := make(ColumnSet, (int(first)+count+63)/64)
	for id := first; id < first+ColumnID(count); id++ {
		s[id/64] |= 1 << (id % 64)
	}
	return s
}

// Has reports whether a column is in s.
func (s ColumnSet) Has(id ColumnID) bool { return s.word(int(id/64))&(1<<(id%64)) != 0 }

func (s ColumnSet) word(i int) uint64 {
	if i < len(s) {
		return s[i]
	}
	return 0
}

// Empty reports whether s has no column.
func (s ColumnSet) Empty() bool { return s.Within(nil) }

// Within reports whether other has every column of s.
func (s ColumnSet) Within(other ColumnSet) bool {
	for i, word := range s {
		if word&^other.word(i) != 0 {
			return false
		}
	}
	return true
}

// Meets reports whether s and other share a column.
func (s ColumnSet) Meets(other ColumnSet) bool {
	for i, word := range s {
		if word&other.word(i) != 0 {
			return true
		}
	}
	return false
}

// Union returns the columns of both sets.
func (s ColumnSet) Union(other ColumnSet) ColumnSet {
	switch {
	case other.Within(s):
		return s
	case s.Within(other):
		return other
	}
	union := make(ColumnSet, max(len(s), len(other)))
	for i := range union {
		union[i] = s.word(i) | other.word(i)
	}
	return union
}

// Without returns the columns of s that other lacks.
func (s ColumnSet) Without(other ColumnSet) ColumnSet {
	switch {
	case s.Within(other):
		return nil
	case !s.Meets(other):
		return s
	}
	rest := slices.Clone(s)
	for i := range rest {
		rest[i] &^= other.word(i)
	}
	return rest
}

// Intersect returns the columns that both sets have.
func (s ColumnSet) Intersect(other ColumnSet) ColumnSet { return s.Without(s.Without(other)) }

// All yields the columns in rising order.
func (s ColumnSet) All() iter.Seq[ColumnID] {
	return func(yield func(ColumnID) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(ColumnID(64*i + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// Len returns the number of columns.
func (s ColumnSet) Len() (count int) {
	for _, word := range s {
		count += bits.OnesCount64(word)
	}
	return count
}

// IDs returns the columns in rising order.
func (s ColumnSet) IDs() []ColumnID { return slices.AppendSeq(make([]ColumnID, 0, s.Len()), s.All()) }
