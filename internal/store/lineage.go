package store

import "github.com/kivi-engine/kivi/internal/store/lineage"

// TrackLineage returns the tracker of the store's directory. It must come before any write to the store.
func (s *Store) TrackLineage() (*lineage.Tracker, error) {
	stored, err := s.catalog.Lineage()
	if err != nil {
		return nil, err
	}
	return lineage.Open(s, stored, lineage.Position{Catalog: s.catalog.Writes(), Log: s.log.EndAtOpen()})
}

// Position implements lineage.Files.
func (s *Store) Position() lineage.Position {
	return lineage.Position{Catalog: s.catalog.Writes(), Log: s.log.End()}
}

// SaveLineage implements lineage.Files.
func (s *Store) SaveLineage(record lineage.Record) error { return s.catalog.SaveLineage(record) }
