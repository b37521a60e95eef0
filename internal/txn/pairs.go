package txn

import (
	"cmp"
	"slices"
)

// pair is two byte strings. An empty one is nil.
type pair [2][]byte

// pairs is a list that is read once. All but its last chunk are in a spool.
type pairs struct {
	spooled *spool
	last    []pair
	bytes   int
}

// add keeps copies of a and b.
func (p *pairs) add(s *statement, a, b []byte) error {
	if p.keep(a, b) {
		return nil
	}
	if p.spooled == nil {
		p.spooled = s.newSpool()
	}
	rows := make([][]byte, 0, 2*len(p.last))
	for _, both := range p.last {
		rows = append(rows, both[0], both[1])
	}
	p.last, p.bytes = nil, 0
	return p.spooled.addRows(rows)
}

// keep adds a pair to the last chunk, and reports whether that has room for more.
func (p *pairs) keep(a, b []byte) bool {
	p.last, p.bytes = append(p.last, pair{append([]byte(nil), a...), append([]byte(nil), b...)}), p.bytes+len(a)+len(b)
	return len(p.last) < chunkRows && p.bytes < chunkBytes
}

// each visits the pairs in order, a chunk at a time.
func (p *pairs) each(s *statement, visit func([]pair) error) error {
	if p.spooled != nil {
		var chunk pairs
		var first []byte
		second := false
		err := p.spooled.eachRow(func(data []byte) error {
			if second = !second; second {
				first = slices.Clone(data)
			} else if !chunk.keep(first, data) {
				full := chunk.last
				chunk = pairs{}
				return cmp.Or(s.ctx.Err(), visit(full))
			}
			return nil
		})
		if err != nil {
			return err
		}
		p.last = append(chunk.last, p.last...)
	}
	return cmp.Or(s.ctx.Err(), visit(p.last))
}

func eachPair(visit func(a, b []byte) error) func([]pair) error {
	return func(chunk []pair) (err error) {
		for i := 0; i < len(chunk) && err == nil; i++ {
			err = visit(chunk[i][0], chunk[i][1])
		}
		return err
	}
}
