package plan

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/window"
)

// Scan is the rows of a table in key order, or in reverse. The column at position i has the id First + i.
type Scan struct {
	Table   *schema.Table
	First   ColumnID
	Reverse bool
	// Wanted is nil if all rows are. It is not sent to other nodes.
	Wanted *Wanted
}

// Values is rows that are in memory.
type Values struct {
	Columns []ColumnID
	Rows    []*vector.Batch
}

// Series is Count integers: Start, Start + Step, and so on.
type Series struct {
	Column             ColumnID
	Start, Step, Count int64
}

// Filter keeps the rows for which all its conditions are true.
type Filter struct{ Conditions []*Scalar }

// Compute adds columns to those of its input. No value reads a column of the same Compute.
type Compute struct{ Columns []Assignment }

// Assignment is a column, and the expression that gives its values.
type Assignment struct {
	ID    ColumnID
	Value *Scalar
}

// JoinKind says what a join makes of a left row and the right rows that match it.
type JoinKind uint8

// The kinds of join.
const (
	// Inner returns the pairs. Left also returns each left row without a match, padded with NULLs, and Full each such row of either side.
	Inner JoinKind = iota
	Left
	Full
	// Single is Left, but fails if a left row has several matches. It is a subquery that stands for a value.
	Single
	// Semi returns the left rows that have a match, and Anti those that have none.
	Semi
	Anti
	// Mark returns each left row, with a column that says whether it has a match.
	Mark
)

// Pairs reports whether the rows of the join have the columns of its right side.
func (k JoinKind) Pairs() bool { return k < Semi }

func (k JoinKind) String() string {
	return [...]string{"inner", "left", "full", "single", "semi", "anti", "mark"}[k]
}

// Join combines two inputs. Two rows match if all of On are true. Until the optimizer has unnested it, the right side may read columns
// of the left side, and then stands for other rows beside each left row.
type Join struct {
	Kind JoinKind
	On   []*Scalar
	// Mark is the column that a Mark join adds. With a Test, it is the OR of Test over the matches, which may be NULL: that is ANY.
	Mark ColumnID
	Test *Scalar
	// BuildLeft says that the left side is held in a hash table, and not the right. Rows is the optimizer's estimate for each side.
	BuildLeft bool
	Rows      [2]int64
}

// Aggregate returns a row for each distinct value of its keys. Without keys, it returns exactly one row.
type Aggregate struct {
	Keys  []Assignment
	Calls []Call
}

// Call is a call of an aggregate or of a window function, and the column that gets its result. Filter may be nil.
type Call struct {
	ID       ColumnID
	Name     string
	Args     []*Scalar
	Distinct bool
	Filter   *Scalar
	Order    []Order
}

// Order is a value that rows are ordered by.
type Order struct {
	Value                  *Scalar
	Descending, NullsFirst bool
}

// Window adds a column for each of its calls. The optimizer puts a Sort below it, and makes each of its expressions a column or a constant.
type Window struct {
	Partition []*Scalar
	Order     []Order
	Calls     []WindowCall
}

// WindowCall is a call with its frame. The offsets of the frame are Start and End, which may be nil.
type WindowCall struct {
	Call
	IgnoreNulls bool
	Frame       window.Frame
	Start, End  *Scalar
}

// Sort orders rows. The operators with one input keep that order, except Aggregate.
type Sort struct{ Keys []SortKey }

// SortKey is a column that rows are ordered by.
type SortKey struct {
	Column                 ColumnID
	Descending, NullsFirst bool
}

// NoLimit is the Count of a Limit that only skips rows.
const NoLimit = math.MaxInt64

// Limit skips Offset rows, and returns at most Count of the rest.
type Limit struct{ Count, Offset int64 }

// Distinct returns the first row with each value of its columns, and only those columns.
type Distinct struct{ Columns []ColumnID }

// Union returns the rows of one input after another. From has the column of each input for each of Columns.
type Union struct {
	Columns []ColumnID
	From    [][]ColumnID
}

// SharedScan reads one of Plan.Shared. From has its column for each of Columns, and Recursions is that of its root.
type SharedScan struct {
	Shared        int
	Columns, From []ColumnID
	Recursions    ColumnSet
}

// Recursive returns the rows of its first input. It then runs its second input again and again, with the rows that came last as the
// work table, until there are none. With Distinct, a row that has come before is dropped.
type Recursive struct {
	Union
	// ID is the first of the columns that the Recursive was made with.
	ID       ColumnID
	Distinct bool
}

// WorkScan reads the work table of a Recursive. It has a column for each of that operator's.
type WorkScan struct {
	Recursion ColumnID
	Columns   []ColumnID
}

func (op *Scan) outputs([]*Node) ColumnSet       { return SetOfRange(op.First, len(op.Table.Columns)) }
func (op *Values) outputs([]*Node) ColumnSet     { return SetOf(op.Columns...) }
func (op *Series) outputs([]*Node) ColumnSet     { return SetOf(op.Column) }
func (op *Distinct) outputs([]*Node) ColumnSet   { return SetOf(op.Columns...) }
func (op *Union) outputs([]*Node) ColumnSet      { return SetOf(op.Columns...) }
func (op *SharedScan) outputs([]*Node) ColumnSet { return SetOf(op.Columns...) }
func (op *WorkScan) outputs([]*Node) ColumnSet   { return SetOf(op.Columns...) }
func (*Filter) outputs(in []*Node) ColumnSet     { return in[0].Outputs }
func (*Sort) outputs(in []*Node) ColumnSet       { return in[0].Outputs }
func (*Limit) outputs(in []*Node) ColumnSet      { return in[0].Outputs }
func (op *Compute) outputs(in []*Node) ColumnSet { return in[0].Outputs.Union(assigned(op.Columns)) }

func (op *Join) outputs(in []*Node) ColumnSet {
	switch {
	case op.Kind.Pairs():
		return in[0].Outputs.Union(in[1].Outputs)
	case op.Kind == Mark:
		return in[0].Outputs.Union(SetOf(op.Mark))
	default:
		return in[0].Outputs
	}
}

func (op *Aggregate) outputs([]*Node) ColumnSet {
	ids := make([]ColumnID, len(op.Calls))
	for i, c := range op.Calls {
		ids[i] = c.ID
	}
	return assigned(op.Keys).Union(SetOf(ids...))
}

func (op *Window) outputs(in []*Node) ColumnSet {
	ids := make([]ColumnID, len(op.Calls))
	for i, c := range op.Calls {
		ids[i] = c.ID
	}
	return in[0].Outputs.Union(SetOf(ids...))
}

type mapper = func(*Scalar) *Scalar

func (op *Scan) mapScalars(mapper) Operator       { return op }
func (op *Values) mapScalars(mapper) Operator     { return op }
func (op *Series) mapScalars(mapper) Operator     { return op }
func (op *Sort) mapScalars(mapper) Operator       { return op }
func (op *Limit) mapScalars(mapper) Operator      { return op }
func (op *Distinct) mapScalars(mapper) Operator   { return op }
func (op *Union) mapScalars(mapper) Operator      { return op }
func (op *SharedScan) mapScalars(mapper) Operator { return op }
func (op *Recursive) mapScalars(mapper) Operator  { return op }
func (op *WorkScan) mapScalars(mapper) Operator   { return op }
func (op *Filter) mapScalars(f mapper) Operator   { return &Filter{mapEach(op.Conditions, f)} }
func (op *Compute) mapScalars(f mapper) Operator  { return &Compute{mapAssignments(op.Columns, f)} }

func (op *Join) mapScalars(f mapper) Operator {
	mapped := *op
	mapped.On, mapped.Test = mapEach(op.On, f), mapOptional(op.Test, f)
	return &mapped
}

func (op *Aggregate) mapScalars(f mapper) Operator {
	return &Aggregate{mapAssignments(op.Keys, f), mapEach(op.Calls, func(c Call) Call { return c.mapScalars(f) })}
}

func (op *Window) mapScalars(f mapper) Operator {
	return &Window{mapEach(op.Partition, f), mapOrder(op.Order, f), mapEach(op.Calls, func(c WindowCall) WindowCall {
		c.Call, c.Start, c.End = c.mapScalars(f), mapOptional(c.Start, f), mapOptional(c.End, f)
		return c
	})}
}

func (c Call) mapScalars(f mapper) Call {
	c.Args, c.Filter, c.Order = mapEach(c.Args, f), mapOptional(c.Filter, f), mapOrder(c.Order, f)
	return c
}
