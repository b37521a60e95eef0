//go:build gms_pure_go

package sqlfront

import (
	"regexp"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/mysql_db"
)

var seesViews = func() sql.PrivilegeSet {
	set := mysql_db.NewPrivilegeSet()
	set.AddGlobalStatic(sql.PrivilegeType_ShowView)
	return set
}()

// GetPrivilegeSet implements sql.Session. It only fills information_schema.views, without which a dump fails.
func (*Session) GetPrivilegeSet() (sql.PrivilegeSet, uint64) { return seesViews, 0 }

// MariaDB's dumps have these, which the parser refuses.
const (
	mariaDBComment = "/*M!"
	yearWithWidth  = "` year(4)"
)

var quotesAndComments = regexp.MustCompile(`(?s)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|(?:--[ \t]|#)[^\n]*|/\*.*?\*/|` + "`[^`]*`(?: year\\(4\\))?")

// withoutMariaDB makes plain comments of those that only MariaDB is to run, as they are to MySQL, and drops
// the width of a YEAR column. All else keeps its place.
func withoutMariaDB(query string) string {
	if !strings.Contains(query, mariaDBComment) && !strings.Contains(query, yearWithWidth) {
		return query
	}
	return quotesAndComments.ReplaceAllStringFunc(query, func(found string) string {
		if rest, marked := strings.CutPrefix(found, mariaDBComment); marked {
			return "/*M " + rest
		}
		if name, year := strings.CutSuffix(found, yearWithWidth); year {
			return name + "` year   "
		}
		return found
	})
}
