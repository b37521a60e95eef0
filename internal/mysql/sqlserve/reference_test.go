//go:build gms_pure_go

package sqlserve

import (
	"cmp"
	gosql "database/sql"
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dolthub/vitess/go/mysql"

	"github.com/kivi-engine/kivi/internal/mysql/sqlplan"
	"github.com/kivi-engine/kivi/internal/test/check"
)

var (
	mysqld         = flag.String("mysqld", "", "a MySQL server to compare with, in place of MariaDB")
	firstSeed      = flag.Uint64("first", 1, "the first seed of the comparison with MariaDB")
	statementCount = flag.Int("statements", 3000, "the statements that are compared with MariaDB")
)

const (
	mariadbd = "/usr/sbin/mariadbd"
	// sharedMode is MySQL's default, as far as it is about values.
	sharedMode          = "STRICT_TRANS_TABLES,NO_ZERO_IN_DATE,NO_ZERO_DATE,ERROR_FOR_DIVISION_BY_ZERO"
	statementsPerSchema = 500
	codeOverflow        = 1690
)

// startReference runs the other server on a Unix socket, until the test ends.
func startReference(t *testing.T) *conn { return referenceConns(t, 1)[0] }

// referenceConns is startReference with several connections.
func referenceConns(t *testing.T, count int) (conns []*conn) {
	program, dir := cmp.Or(*mysqld, mariadbd), t.TempDir()
	if _, err := os.Stat(program); err != nil && os.Getenv("KIVI_NEEDS_CLIENTS") == "" {
		t.Skip("it needs Debian's mariadb-server-core")
	}
	socket := filepath.Join(dir, "s")
	args := []string{"--no-defaults", "--user=root", "--datadir=" + dir, "--innodb-flush-log-at-trx-commit=0", "--skip-log-bin"}
	if *mysqld != "" {
		check.OK(t, exec.CommandContext(t.Context(), program, append(args, "--initialize-insecure")...).Run())
		args = append(args, "--mysqlx=OFF")
	}
	server := exec.CommandContext(t.Context(), program, append(args, "--skip-networking", "--skip-grant-tables", "--socket="+socket)...)
	server.SysProcAttr = endsWithTest()
	check.OK(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() })
	pool, err := gosql.Open("mysql", "root@unix("+socket+")/")
	check.OK(t, err)
	t.Cleanup(func() { _ = pool.Close() })
	for start := time.Now(); len(conns) < count; time.Sleep(50 * time.Millisecond) {
		if own, err := pool.Conn(t.Context()); err == nil || time.Since(start) > time.Minute {
			check.OK(t, err)
			c := &conn{t, own}
			c.do("CREATE DATABASE IF NOT EXISTS kivi", "USE kivi")
			// MariaDB's cache takes texts that are equal under their collation for the same, and its NOT IN overlooks some NULLs.
			if *mysqld == "" {
				c.do("SET optimizer_switch = 'subquery_cache=off,materialization=off'")
			}
			conns = append(conns, c)
		}
	}
	return conns
}

// answer is what a server has made of a statement.
type answer struct {
	rows     [][]string
	affected int64
	err      error
}

// beside describes what an answer has and another lacks.
func (a answer) beside(other answer) string {
	rows := slices.DeleteFunc(slices.Clone(a.rows), func(row []string) bool {
		return slices.ContainsFunc(other.rows, func(theirs []string) bool { return sameRow(row, theirs) })
	})
	return fmt.Sprintf("%d rows with %q, %d affected, error %v", len(a.rows), rows[:min(len(rows), 2)], a.affected, a.err)
}

var foldText = strings.NewReplacer("é", "e", "ñ", "n")

// inexact marks a double, since the order of a sum's terms and the last digit of a function such as SIN may differ.
const inexact = "~"

// comparableCell drops the zeros at the end of a decimal, of which MariaDB shows more than MySQL.
func comparableCell(cell gosql.NullString, typeName string, folds bool) string {
	switch x, err := strconv.ParseFloat(cell.String, 64); {
	case !cell.Valid:
		return "NULL"
	case err == nil && (typeName == "DOUBLE" || typeName == "FLOAT"):
		return inexact + strconv.FormatFloat(math.Round(x*1e10)/1e10+0, 'g', 12, 64)
	case err == nil && typeName == "DECIMAL" && x == 0:
		return "0"
	case typeName == "DECIMAL" && strings.Contains(cell.String, "."):
		return strings.TrimSuffix(strings.TrimRight(cell.String, "0"), ".")
	case folds:
		return foldText.Replace(strings.ToLower(strings.TrimRight(cell.String, " ")))
	default:
		return cell.String
	}
}

func sameCell(a, b string) bool {
	x, wrongA := strconv.ParseFloat(strings.TrimPrefix(a, inexact), 64)
	y, wrongB := strconv.ParseFloat(strings.TrimPrefix(b, inexact), 64)
	return a == b || wrongA == nil && wrongB == nil && strings.HasPrefix(a, inexact) && strings.HasPrefix(b, inexact) && math.Abs(x-y) <= 1e-9*max(math.Abs(x), 1)
}

func sameRow(a, b []string) bool { return slices.EqualFunc(a, b, sameCell) }

func (c *conn) answer(s generated) (a answer) {
	if s.written != "" {
		result, err := c.own.ExecContext(c.t.Context(), s.text)
		if a = c.answer(generated{text: "SELECT * FROM " + s.written}); err == nil {
			a.affected, err = result.RowsAffected()
		}
		a.err = cmp.Or(err, a.err)
		return a
	}
	rows, err := c.own.QueryContext(c.t.Context(), s.text)
	if err != nil {
		return answer{err: err}
	}
	defer func() { _ = rows.Close() }()
	columns, err := rows.ColumnTypes()
	cells, into := make([]gosql.NullString, len(columns)), make([]any, len(columns))
	for i := range cells {
		into[i] = &cells[i]
	}
	for err == nil && rows.Next() {
		err = rows.Scan(into...)
		row := make([]string, len(cells))
		for i, cell := range cells {
			row[i] = comparableCell(cell, columns[i].DatabaseTypeName(), s.folds)
		}
		a.rows = append(a.rows, row)
	}
	if !s.ordered {
		slices.SortFunc(a.rows, slices.Compare)
	}
	if err = cmp.Or(err, rows.Err()); err != nil {
		return answer{err: err}
	}
	return a
}

// code has MySQL's number where MariaDB has another: for a check, and for a text that only starts with a decimal.
func (a answer) code() int {
	switch code := codeOf(a.err); {
	case code == 4025:
		return 3819
	case code == mysql.ERTruncatedWrongValueForField && strings.Contains(a.err.Error(), "Incorrect decimal"), code == 1265:
		return mysql.ERTruncatedWrongValueForField
	default:
		return code
	}
}

func (a answer) agrees(b answer) bool {
	return a.code() == b.code() && (a.err == nil) == (b.err == nil) && a.affected == b.affected && slices.EqualFunc(a.rows, b.rows, sameRow)
}

// failsInAnExpression reports whether a strict mode has made an error of what a query only warns of. Whether a server meets such a value
// depends on its plan, and MariaDB lets many pass that MySQL does not.
func (a answer) failsInAnExpression() bool {
	return slices.Contains([]int{1365, 3020}, codeOf(a.err)) || codeOf(a.err) == mysql.ERTruncatedWrongValue && strings.Contains(a.err.Error(), "Truncated")
}

// comparison runs statements on KiVi and on the reference.
type comparison struct {
	*testing.T
	kivi, reference *conn
	// undecided counts the statements in which the order of evaluation decides which error comes, if any.
	agreed, refused, undecided int
}

// run keeps a write only if both servers have made the same of it.
func (c *comparison) run(seed uint64, s generated) {
	if s.written != "" {
		c.both("BEGIN")
		defer c.both("ROLLBACK")
	}
	switch got, want := c.kivi.answer(s), c.reference.answer(s); {
	case got.agrees(want):
		if c.agreed++; s.written != "" {
			c.both("COMMIT")
		}
	// MySQL 9.6 has no MD5 and no SHA1.
	case codeOf(got.err) == mysql.ERNotSupportedYet, *mysqld != "" && want.code() == 1305:
		c.refused++
	case got.code() == codeOverflow || want.code() == codeOverflow,
		s.written != "" && (got.failsInAnExpression() || want.failsInAnExpression() || got.err != nil && want.err != nil && (strings.Contains(s.text, "SELECT") || strings.Contains(s.text, "JOIN"))):
		c.undecided++
	default:
		c.Errorf("seed %d: %s\n got %s\nwant %s", seed, s.text, got.beside(want), want.beside(got))
	}
}

func (c *comparison) both(statements ...string) {
	c.kivi.do(statements...)
	c.reference.do(statements...)
}

func (c *comparison) runSchema(seed uint64) {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	g.collation = g.one("utf8mb4_general_ci", "utf8mb4_unicode_ci", "utf8mb4_bin")
	c.both("DROP TABLE IF EXISTS t0, t1, t2", "SET NAMES utf8mb4", "SET collation_connection = '"+g.collation+"'", "SET sql_mode = '"+sharedMode+"'")
	for n := range generatedTables {
		c.both(g.createTable(n))
		for range 3 * generatedRows {
			c.run(seed, generated{text: "INSERT" + g.row(n), written: fmt.Sprint("t", n)})
		}
	}
	for range statementsPerSchema {
		c.run(seed, g.statement())
	}
}

func TestGeneratedStatementsAgreeWithMariaDB(t *testing.T) {
	reference := startReference(t)
	// On a cluster, the front runs a part of most plans itself.
	everywhere(t, func(s *testServer) {
		c := comparison{T: s.T, kivi: s.conn, reference: reference}
		for seed := range uint64(*statementCount / statementsPerSchema) {
			c.runSchema(*firstSeed + seed)
		}
		s.Logf("%d statements agree, %d are refused, and %d are undecided", c.agreed, c.refused, c.undecided)
		check.Equal(s, c.refused+c.undecided < c.agreed/100, true)
	})
}

func TestTheGeneratorCallsEveryFunction(t *testing.T) {
	all := " " + strings.Join(slices.Collect(maps.Values(forms)), " ") + " " + choices + outermost + " " + unrepeatable
	for _, name := range sqlplan.Functions() {
		if !regexp.MustCompile(`\W` + name + `\(`).MatchString(all) {
			t.Errorf("no statement calls %s", name)
		}
	}
}
