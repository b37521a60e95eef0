package vector

import "github.com/kivi-engine/kivi/internal/base/value"

// Stats bounds the values of one column over some rows.
type Stats struct {
	// No value lies outside Min and Max by value.Compare, but the bounds themselves need not occur. Both are NULL when every row is.
	Min, Max value.Value
	HasNull  bool
}

// Add widens s to cover v. It keeps a view of v's Data.
func (s *Stats) Add(v value.Value) {
	switch {
	case v.IsNull():
		s.HasNull = true
	case s.Min.IsNull():
		s.Min, s.Max = v, v
	case value.Compare(v, s.Min) < 0:
		s.Min = v
	case value.Compare(v, s.Max) > 0:
		s.Max = v
	}
}

// Merge widens s to cover other.
func (s *Stats) Merge(other *Stats) {
	s.HasNull = s.HasNull || other.HasNull
	if !other.Min.IsNull() {
		s.Add(other.Min)
		s.Add(other.Max)
	}
}

// StatsOf returns the statistics of a column that has v in every row.
func StatsOf(v value.Value) Stats { return Stats{Min: v, Max: v, HasNull: v.IsNull()} }

// Summary has the statistics of some rows. A scan asks for few of a table's columns, so each is decoded only when it is asked for.
type Summary interface {
	Column(position int) Stats
}

// StatsList is a Summary that is decoded already.
type StatsList []Stats

// Column implements Summary.
func (l StatsList) Column(position int) Stats { return l[position] }
