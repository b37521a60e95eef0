package aggregate

import (
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

const (
	// A grid is abandoned once it has more cells than freeCells, plus cellsPerGroup for each group.
	freeCells, cellsPerGroup = 1 << 17, 32
	// replayRows is how many existing groups are entered into the cells at a time.
	replayRows = 4096
)

// grid is an array indexed by keys of several columns. Each column is grouped on its own, and its id is a digit of the cell's number.
type grid struct {
	axes  []*Groups
	cells []groupID
	// entered counts the groups that are in the cells.
	entered int
	// numbers is reused from batch to batch.
	numbers []uint32
}

func newGrid(types []value.Type, memoryBytes int64) *grid {
	g := new(grid)
	for i := range types {
		g.axes = append(g.axes, NewGroups(types[i:i+1], memoryBytes/int64(len(types))))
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
	// A column that tells most of many groups apart is searched as slowly as the whole key, and its values would be held twice.
	if slices.ContainsFunc(g.axes, func(axis *Groups) bool { return axis.index.Len() > max(CachedGroups, t.End()/4) }) {
		t.grid = nil
		return false
	}
	mostCells := min(t.dense.mostSpan, uint64(freeCells+cellsPerGroup*t.End()))
	// New values can widen a digit, after which every group must be entered again.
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
	for row := range t.unresolved(rows, nil).All() {
		ids[row] = t.claim(&cells[g.numbers[row]], row)
	}
	t.addClaimed(keys)
	g.entered = t.End() - 1
	return true
}

// number computes the cell of each row. It reports false if there would be too many cells.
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
		g.cells, g.entered = make([]groupID, 1<<shift), 0
	}
	return true
}

// catchUp enters the groups that the cells lack. It reports false if there would be too many cells.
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
				g.cells[n] = groupID(from + i)
			}
			g.entered = to - 1
		}
	}
	return true
}
