package harness

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// expected is what a query may answer.
type expected struct {
	Rows int
	// Ties has the rows in order, in groups that ORDER BY leaves unordered. A LIMIT may end inside the last group.
	Ties [][]row
	// TiesUnknown says that each row is a group for now. Finding the ties costs two more runs, so it waits until an answer differs.
	TiesUnknown bool `json:",omitempty"`
}

// exactly expects these rows in this order.
func exactly(answer []row) expected {
	want := expected{Rows: len(answer), TiesUnknown: len(answer) > 0}
	for _, r := range answer {
		want.Ties = append(want.Ties, []row{r})
	}
	return want
}

var queryEnd = regexp.MustCompile(`(?i)(\bLIMIT\s+\d+)?\s*;?\s*$`)

// findTies asks DuckDB for the rows without the LIMIT, and breaks their ties by all columns, once in each direction.
// The answer is DuckDB's to the query as it is, and has a row at least.
func findTies(ctx context.Context, duck *sql.DB, text string, answer []row) (expected, error) {
	parsed, err := sqlparse.Parse(ctx, text)
	if err != nil {
		return expected{}, err
	}
	var sorted [2][]row
	for i, direction := range []string{"ASC NULLS LAST", "DESC NULLS FIRST"} {
		var keys []string
		for column := range answer[0] {
			keys = append(keys, fmt.Sprint(column+1, " ", direction))
		}
		joint := ", "
		if parsed.Query.OrderBy == nil {
			joint = " ORDER BY "
		}
		if sorted[i], err = askSQL(ctx, duck, queryEnd.ReplaceAllString(text, "")+joint+strings.Join(keys, ", ")); err != nil {
			return expected{}, err
		}
	}
	want := expected{Rows: len(answer), Ties: ties(sorted[0], sorted[1], len(answer))}
	if err := want.check(answer); err != nil {
		return expected{}, errors.Join(errors.New("its answers differ from each other"), err)
	}
	return want, nil
}

// ties returns the groups that cover the first rows. A group ends where both orders have had the same rows.
func ties(up, down []row, rows int) (groups [][]row) {
	surplus := map[string]int{}
	count := func(r row, change int) {
		text := fmt.Sprint(r)
		if surplus[text] += change; surplus[text] == 0 {
			delete(surplus, text)
		}
	}
	for start, i := 0, 0; start < rows && i < min(len(up), len(down)); i++ {
		count(up[i], 1)
		if count(down[i], -1); len(surplus) == 0 {
			groups, start = append(groups, up[start:i+1]), i+1
		}
	}
	return groups
}

// check returns the first difference.
func (e expected) check(got []row) error {
	groups, unused := e.Ties, []row(nil)
	for i, r := range got[:min(len(got), e.Rows)] {
		if len(unused) == 0 && len(groups) > 0 {
			groups, unused = groups[1:], slices.Clone(groups[0])
		}
		at := slices.IndexFunc(unused, func(want row) bool { return slices.EqualFunc(r, want, cell.matches) })
		if at < 0 {
			return fmt.Errorf("row %d of %d is %v, and should be one of %d such as %v", i+1, len(got), r, len(unused), unused[:min(len(unused), 1)])
		}
		unused = slices.Delete(unused, at, at+1)
	}
	if len(got) != e.Rows {
		return fmt.Errorf("there are %d rows, and should be %d", len(got), e.Rows)
	}
	return nil
}
