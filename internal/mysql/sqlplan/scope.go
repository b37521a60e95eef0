//go:build gms_pure_go

package sqlplan

import (
	"slices"
	"strings"

	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/query/plan"
)

// column is a name for a column of the plan.
type column struct {
	term
	// table is the alias that qualifies it, if any.
	table, name string
	// database is empty unless that is a stored table's.
	database string
	// qualifiedOnly keeps a bare name from finding it, as for one side of USING.
	qualifiedOnly bool
}

// scope is the names that FROM gives.
type scope struct {
	// columns has them in the order of their tables, and star those that * stands for.
	columns, star []column
	// tables has those that are no queries. plain says that there are no others, and that only inner joins combine them.
	tables []*baseTable
	plain  bool
	// conditions has those of the inner joins.
	conditions []*plan.Scalar
}

func scopeOf(columns []column) scope { return scope{columns: columns, star: columns} }

// beside returns the names of both scopes.
func (s scope) beside(other scope) scope {
	// The columns of one table are neighbours.
	for i, c := range other.columns {
		if c.table != "" && (i == 0 || !c.sharesTable(other.columns[i-1])) && slices.ContainsFunc(s.columns, c.sharesTable) {
			refuse(mysql.ERNonUniqTable, mysql.SSClientError, "Not unique table/alias: '%s'", c.table)
		}
	}
	return scope{
		slices.Concat(s.columns, other.columns), slices.Concat(s.star, other.star), slices.Concat(s.tables, other.tables),
		s.plain && other.plain, slices.Concat(s.conditions, other.conditions),
	}
}

func (c column) sharesTable(other column) bool {
	return c.table == other.table && strings.EqualFold(c.database, other.database)
}

// isIn reports whether a qualifier, which may be empty, allows the column.
func (c column) isIn(t ast.TableName) bool {
	if t.Name.IsEmpty() {
		return !c.qualifiedOnly
	}
	return strings.EqualFold(c.table, t.Name.String()) && (t.DbQualifier.IsEmpty() || c.database == "" || strings.EqualFold(c.database, t.DbQualifier.String()))
}

// nullable returns s as it is on the side of an outer join that is padded with NULLs.
func (s scope) nullable() scope {
	padded := func(c column) column {
		c.notNull = false
		return c
	}
	return scope{columns: mapped(s.columns, padded), star: mapped(s.star, padded), tables: s.tables}
}

// lookUp returns the column with a name, or nil.
func (s scope) lookUp(n *ast.ColName) (found *column, ambiguous bool) {
	for i := range s.columns {
		if c := &s.columns[i]; n.Name.EqualString(c.name) && c.isIn(n.Qualifier) {
			if found != nil {
				return nil, true
			}
			found = c
		}
	}
	return found, false
}

// find is lookUp for a name that must not be ambiguous.
func (s scope) find(n *ast.ColName, in clause) *column {
	found, ambiguous := s.lookUp(n)
	if ambiguous {
		refuseAmbiguous(n.Name.String(), in)
	}
	return found
}

func refuseAmbiguous(name string, in clause) {
	refuse(mysql.ERNonUniq, mysql.SSDupKey, "Column '%.192s' in %s is ambiguous", name, in)
}

// expand returns the columns that * or table.* stands for.
func (s scope) expand(star *ast.StarExpr) []column {
	table := star.TableName.Name.String()
	if table == "" {
		if len(s.star) == 0 {
			refuse(mysql.ERNoTablesUsed, mysql.SSUnknownSQLState, "No tables used")
		}
		return s.star
	}
	columns := slices.DeleteFunc(slices.Clone(s.columns), func(c column) bool { return !c.isIn(star.TableName) })
	if len(columns) == 0 {
		refuse(mysql.ERBadTable, "42S02", "Unknown table '%.192s'", table)
	}
	return columns
}
