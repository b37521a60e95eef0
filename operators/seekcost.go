package operators

// Costs are counted in rows of a scan.
const (
	// orderedShare is the cost of a row that is read in order, by one goroutine and with all its columns.
	orderedShare = 8
	// A group costs two seeks, which is as much as an aggregate over groupShare rows, or a window over windowGroupShare.
	groupShare, windowGroupShare = 512, 32
	// remoteShare is how many times more a seek costs in a cluster.
	remoteShare = 64
	// rejectedShare is the cost of a lookup against a scan that rejects nearly all rows, which it does on their encoded values.
	rejectedShare = 4096
)

// afford returns errTooMany unless the budget allows reading so many rows.
func (s *seek) afford(rows int64) error {
	if s.cost(rows) > s.budget && s.canRaise {
		scanned, err := s.table.Estimate(nil, s.tableKeys)
		if err != nil {
			return err
		}
		s.budget, s.canRaise = s.budget+max(scanned-fewRows*lookupShare, 0), false
	}
	if s.cost(rows) > s.budget {
		return errTooMany
	}
	return nil
}

func (s *seek) cost(rows int64) int64 {
	if s.looksUp {
		return rows * lookupShare
	}
	return rows * orderedShare
}

// checkProgress returns errTooMany if the filter passes so few rows that a scan would find the rest sooner.
func (s *seek) checkProgress() error {
	if s.filter == nil || s.Wanted != nil && !s.Wanted.Groups.Empty() {
		return nil
	}
	needed := s.left * s.tested / max(s.passed, 1)
	if s.passed == 0 {
		// The rate may be any lower.
		needed *= 16
	}
	if !s.looksUp {
		return s.afford(needed)
	}
	if needed <= 4*fewLookups || s.tested < 2*fewLookups && len(s.bounds) > 0 {
		return nil
	}
	if len(s.bounds) > 0 {
		// If the range has few entries, the alternative is to look them all up.
		if entries, err := s.table.Estimate(s.index, s.keys.Hull()); err != nil || entries <= fewRows {
			return err
		}
	}
	scanned, err := s.table.Estimate(nil, s.tableKeys)
	if err == nil && needed*rejectedShare > scanned {
		return errTooMany
	}
	return err
}
