package operators

import (
	"context"

	"github.com/kivi-engine/kivi/internal/query/expr"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// noColumn stands for a vector of a batch that holds no column of the plan.
const noColumn plan.ColumnID = -1

// layout has the position of each column in a batch, by its id. It is nil if each position is the id.
type layout []int32

// layoutOf returns the layout of batches with the listed columns, out of so many in the plan.
func layoutOf(columns []plan.ColumnID, count int) layout {
	l := make(layout, count)
	for position, id := range columns {
		if id != noColumn {
			l[id] = int32(position)
		}
	}
	return l
}

func (l layout) position(id plan.ColumnID) int {
	if l == nil {
		return int(id)
	}
	return int(l[id])
}

// positions returns the positions of some columns, in the order of their ids.
func (l layout) positions(columns plan.ColumnSet) []int {
	positions := make([]int, 0, columns.Len())
	for id := range columns.All() {
		positions = append(positions, l.position(id))
	}
	return positions
}

// renamed returns the layout of the same batches, in which the columns from have the ids to.
func (l layout) renamed(from, to []plan.ColumnID, count int) layout {
	renamed := make(layout, count)
	for i, id := range to {
		renamed[id] = int32(l.position(from[i]))
	}
	return renamed
}

// frame returns a frame for batches of this layout.
func (l layout) frame(ctx context.Context) expr.Frame {
	f := expr.NewFrame(ctx)
	f.Positions = l
	return f
}
