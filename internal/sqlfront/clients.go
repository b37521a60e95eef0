//go:build gms_pure_go

package sqlfront

import (
	"errors"
	"regexp"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/mysql_db"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"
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

// unnumbered has common errors that the engine sends as 1105, which JDBC takes for a fault of the connection.
// Only their text is left by then.
var unnumbered = []struct {
	text  *regexp.Regexp
	code  int
	state string
}{
	{madeBy("syntax error at position %v"), mysql.ERParseError, mysql.SSClientError},
	{madeBy(sql.ErrColumnNotFound.Message), mysql.ERBadFieldError, "42S22"},
	{madeBy(sql.ErrTableColumnNotFound.Message), mysql.ERBadFieldError, "42S22"},
	{madeBy(sql.ErrAmbiguousColumnName.Message), mysql.ERNonUniq, mysql.SSDupKey},
	{madeBy(sql.ErrTableAlreadyExists.Message), mysql.ERTableExists, "42S01"},
	{madeBy(sql.ErrCheckConstraintViolated.Message), 3819, mysql.SSDupKey},
	{madeBy(types.ErrLengthBeyondLimit.Message), mysql.ERDataTooLong, "22001"},
	{madeBy(sql.ErrValueOutOfRange.Message), 1264, "22003"},
}

// madeBy matches what a format can print.
func madeBy(format string) *regexp.Regexp {
	return regexp.MustCompile("(?s)^" + regexp.MustCompile("%[a-z]").ReplaceAllString(regexp.QuoteMeta(format), ".*") + "$")
}

// numbered gives such an error MySQL's number.
func numbered(err error) error {
	if e, ok := errors.AsType[*mysql.SQLError](err); ok && e.Num == mysql.ERUnknownError {
		for _, u := range unnumbered {
			if u.text.MatchString(e.Message) {
				return mysql.NewSQLError(u.code, u.state, "%s", e.Message)
			}
		}
	}
	return err
}
