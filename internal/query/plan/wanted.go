package plan

// Wanted says which rows of a [Scan] decide the result. Of the rows that pass the scan's filter and agree in Groups, those are the first
// Count in each of Rankings, or any one if no ranking has a row. The scan may leave out any other row.
type Wanted struct {
	By       Consumer
	Groups   ColumnSet
	Rankings []Ranking
	Count    int64
}

// Consumer is the operator that needs only some rows.
type Consumer uint8

// The consumers.
const (
	// ByLimit takes the rows as they come, so they must be in the order of the ranking, which is that of the scan.
	ByLimit Consumer = iota
	// BySort is a Sort below a Limit. It has nothing to do if the rows come in order.
	BySort
	ByAggregate
	ByWindow
	// ByExistence asks only whether there is a row.
	ByExistence
)

// Ranking is an order of the rows in which no column of NotNull is NULL.
type Ranking struct {
	Keys    []SortKey
	NotNull ColumnSet
	// Partial says that something else breaks ties, so all rows that tie with the last one are wanted too.
	Partial bool
}
