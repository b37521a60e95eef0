package aggregate

import (
	"math/bits"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// A grid is given up once it has more cells than this, and so many for each group.
	freeCells, cellsPerGroup = 1 << 17, 32
	// replayRows is how many known keys are entered at a time.
	replayRows = 4096
)

// grid is an array over keys of several columns. Each column has a table of its
// own, and the IDs that those give are the digits of a cell's number.
type grid struct {
	axes  []*Groups
	cells []GroupID
	// entered counts the groups that the cells know.
	entered int
	// numbers is reused from batch to batch.
	numbers []uint32
}

func newGrid(types []value.Type, roomBytes int64) *grid {
	g := new(grid)
	for i := range types {
		g.axes = append(g.axes, NewGroups(types[i:i+1], roomBytes/int64(len(types))))
	}
	return g
}

func (g *grid) size() int {
	if g == nil {
		return 0
	}
	size := 4 * len(g.cells)
	for _, axis := range g.axes {
		size += axis.Size()
	}
	return size
}

func (t *Groups) assignByGrid(keys []*vector.Vector, rows vector.Mask) bool {
	g := t.grid
	if g == nil {
		return false
	}
	mostCells := min(t.window.mostSpan, uint64(freeCells+cellsPerGroup*t.End()))
	// New digits can widen the cells, which then have to learn every group again.
	for ready := false; !ready; ready = g.entered == t.End()-1 {
		if !g.catchUp(&t.keys, mostCells) || !g.number(keys, rows, mostCells) {
			t.grid = nil
			return false
		}
	}
	cells, ids := g.cells, t.ids[:len(g.numbers)]
	for row, n := range g.numbers {
		ids[row] = cells[n]
	}
	t.fresh = t.fresh[:0]
	for row := range t.unsettled(rows, nil).All() {
		ids[row] = t.claim(&cells[g.numbers[row]], row)
	}
	t.addFresh(keys)
	g.entered = t.End() - 1
	return true
}

// number works out the cell of each row. It reports false if there would be too many cells.
func (g *grid) number(keys []*vector.Vector, rows vector.Mask, mostCells uint64) bool {
	g.numbers = resize(g.numbers, keys[0].Len)
	clear(g.numbers)
	shift := 0
	for i, axis := range g.axes {
		digits, err := axis.Assign(keys[i:i+1], rows)
		width := bits.Len(uint(axis.End() - 1))
		if err != nil || uint64(1)<<(shift+width) > mostCells {
			return false
		}
		addDigits(g.numbers, digits, 1<<shift)
		shift += width
	}
	if len(g.cells) < 1<<shift {
		g.cells, g.entered = make([]GroupID, 1<<shift), 0
	}
	return true
}

// catchUp makes the cells know every group.
func (g *grid) catchUp(known *vector.Batch, mostCells uint64) bool {
	for g.entered < known.Len-1 {
		from, to := g.entered+1, min(g.entered+1+replayRows, known.Len)
		keys, rows := make([]*vector.Vector, len(known.Columns)), vector.NewMask(to-from)
		for i := range keys {
			keys[i] = &vector.Vector{Type: known.Columns[i].Type}
			keys[i].AppendRange(&known.Columns[i], from, to)
		}
		if rows.SetRange(0, to-from); !g.number(keys, rows, mostCells) {
			return false
		}
		if g.entered == from-1 {
			for i, n := range g.numbers {
				g.cells[n] = GroupID(from + i)
			}
			g.entered = to - 1
		}
	}
	return true
}
