package schema

import (
	"errors"
	"slices"
)

// Holding extends the stored schema t to hold the logical schemas that can still be read, which are given oldest first. Columns that the
// newest of them lacks become Dropped, and those that all lack become Forgotten.
func (t *Table) Holding(readable ...*Table) *Table {
	newest := readable[len(readable)-1]
	stored := &Table{ID: t.ID, Version: max(t.Version, newest.Version), Name: newest.Name, Columns: slices.Clone(t.Columns), Key: t.Key}
	for i := range stored.Columns {
		stored.Columns[i].Dropped, stored.Columns[i].Forgotten = true, true
	}
	for _, s := range readable {
		for _, c := range s.Columns {
			if c.Dropped = s != newest; c.Place() == len(stored.Columns) {
				stored.Columns = append(stored.Columns, c)
			} else if c.Place() < len(stored.Columns) {
				stored.Columns[c.Place()] = c
			}
		}
	}
	stored.HiddenKey = newest.HiddenKey && stored.Version == 1
	return stored
}

var errNotStored = errors.New("a schema does not fit the one that its rows are stored under")

// ValidateStored validates a stored schema, and that it holds the given logical schemas.
func (t *Table) ValidateStored(held ...*Table) error {
	for i := range t.Columns {
		if t.Columns[i].Place() != i || t.Version == 0 || int(t.Version) > len(t.Columns) {
			return errNotStored
		}
	}
	for _, s := range held {
		if s == nil || s.ID != t.ID || s.Version > t.Version {
			return errNotStored
		}
		if err := s.Validate(); err != nil {
			return err
		}
		for _, c := range s.Columns {
			if c.Place() >= len(t.Columns) || t.Columns[c.Place()].Type != c.Type {
				return errNotStored
			}
		}
	}
	return t.Validate()
}
