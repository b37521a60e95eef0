//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/vitess/go/mysql"
	ast "github.com/dolthub/vitess/go/vt/sqlparser"

	"github.com/kivi-engine/kivi/internal/mysql/sqltable"
)

const (
	codeDuplicateCheck    = 3822
	codeUnknownConstraint = 3940
)

// rewordings has MySQL's number, state and words for the engine's errors about schemas. $1 and $2 are the names in the engine's text.
var rewordings = []struct {
	text         *regexp.Regexp
	code         int
	state, words string
}{
	{madeBy(sql.ErrDatabaseNotFound.Message), mysql.ERBadDb, "42000", "Unknown database '$1'"},
	{madeBy(sql.ErrDatabaseExists.Message), mysql.ERDbCreateExists, "HY000", "Can't create database '$1'; database exists"},
	{madeBy(sql.ErrNoDatabaseSelected.Message), mysql.ERNoDb, "3D000", "No database selected"},
	{madeBy(sql.ErrTableAlreadyExists.Message), mysql.ERTableExists, "42S01", "Table '$1' already exists"},
	{madeBy(sql.ErrExistingView.Message), mysql.ERTableExists, "42S01", "Table '$2' already exists"},
	{madeBy(sql.ErrViewDoesNotExist.Message), mysql.ERBadTable, "42S02", "Unknown table '$1.$2'"},
	{madeBy(sql.ErrUnknownTable.Message), mysql.ERBadTable, "42S02", "Unknown table '$1'"},
	{madeBy(sql.ErrColumnExists.Message), mysql.ERDupFieldName, "42S21", "Duplicate column name '$1'"},
	{madeBy(sql.ErrDuplicateColumn.Message), mysql.ERDupFieldName, "42S21", "Duplicate column name '$1'"},
	{madeBy(sql.ErrDuplicateKey.Message), mysql.ERDupKeyName, "42000", "Duplicate key name '$1'"},
	{madeBy(sql.ErrTableColumnNotFound.Message), mysql.ERBadFieldError, "42S22", "Unknown column '$2' in '$1'"},
	{madeBy(sql.ErrColumnNotFound.Message), mysql.ERBadFieldError, "42S22", "Unknown column '$1' in 'field list'"},
	{madeBy(sql.ErrMultiplePrimaryKeysDefined.Message), mysql.ERMultiplePriKey, "42000", "Multiple primary key defined"},
	{madeBy(sql.ErrWrongAutoKey.Message), mysql.ERWrongAutoKey, "42000", wrongAutoKey},
	{madeBy(sql.ErrInvalidAutoIncCols.Message), mysql.ERWrongAutoKey, "42000", wrongAutoKey},
	{madeBy(sql.ErrKeyColumnDoesNotExist.Message), mysql.ERKeyColumnDoesNotExist, "42000", "Key column '$1' doesn't exist in table"},
	{madeBy(sql.ErrUnknownIndexColumn.Message), mysql.ERKeyColumnDoesNotExist, "42000", "Key column '$1' doesn't exist in table"},
	{madeBy(sql.ErrCantDropFieldOrKey.Message), mysql.ERCantDropFieldOrKey, "42000", cantDrop},
	{madeBy(sql.ErrInvalidBlobTextKey.Message), mysql.ERBlobKeyWithoutLength, "42000", "BLOB/TEXT column '$1' used in key specification without a key length"},
	{madeBy(sql.ErrInvalidColumnDefaultValue.Message), mysql.ERInvalidDefault, "42000", "Invalid default value for '$1'"},
	{madeBy(sql.ErrIncompatibleDefaultType.Message + "%s"), mysql.ERInvalidDefault, "42000", "Invalid default value$1"},
	{madeBy(sql.ErrDuplicateCheckName.Message), codeDuplicateCheck, "HY000", "Duplicate check constraint name '$1'."},
	{madeBy(sql.ErrUnknownConstraint.Message), codeUnknownConstraint, "HY000", "Constraint '$1' does not exist."},
	{madeBy(sql.ErrCheckConstraintViolated.Message), codeCheckViolated, mysql.SSDupKey, "Check constraint '$1' is violated."},
	{madeBy(sql.ErrInsertIntoNonNullableProvidedNull.Message), mysql.ERBadNullError, mysql.SSDupKey, "Column '$1' cannot be null"},
	{madeBy(sql.ErrCollationUnknown.Message), mysql.ERUnknownCollation, "HY000", "Unknown collation: '$1'"},
	{madeBy(sql.ErrCharSetUnknown.Message), mysql.ERUnknownCharacterSet, "42000", "Unknown character set: '$1'"},
	{madeBy(sql.ErrUnknownSystemVariable.Message), mysql.ERUnknownSystemVariable, "HY000", "Unknown system variable '$1'"},
}

const (
	wrongAutoKey = "Incorrect table definition; there can be only one auto column and it must be defined as a key"
	cantDrop     = "Can't DROP '$1'; check that column/key exists"
)

var (
	tableNotFound    = madeBy(sql.ErrTableNotFound.Message)
	columnNotInTable = madeBy(sql.ErrTableColumnNotFound.Message)
	databaseNotFound = madeBy(sql.ErrDatabaseNotFound.Message)
)

// duplicateText matches KiVi's error of a duplicate, which a node sends only as text.
var duplicateText = regexp.MustCompile(`(?s)(?:index "(.*?)": )?duplicate key \((.*)\)`)

var keyValue = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|[^, ]+`)

// duplicateIn notes MySQL's words for a duplicate that a change of the table has met, and returns the error. If that was a copy, data is
// the row, as the new version of the table stores it.
func (t *table) duplicateIn(ctx *sql.Context, err error, successor *sqltable.Definition, data []byte) error {
	found := duplicateText.FindStringSubmatch(err.Error())
	if found == nil {
		return err
	}
	index, values := cmp.Or(found[1], sqltable.Primary), keyValue.FindAllString(found[2], -1)
	for i, v := range values {
		if text, notQuoted := strconv.Unquote(v); notQuoted == nil {
			values[i] = text
		}
	}
	if successor != nil {
		values = nil
		if at := slices.IndexFunc(successor.Paths, func(p *sqltable.Path) bool { return p.Name == index }); at >= 0 {
			values = keyTexts(successor, successor.Paths[at], data)
		}
	}
	sessionOf(ctx).statement.duplicate = &duplicateError{SQLError: duplicateEntry(t.Name(), index, values)}
	return err
}

// keyTexts returns the values that a stored row has in the columns of a key, as MySQL prints them.
func keyTexts(d *sqltable.Definition, path *sqltable.Path, data []byte) []string {
	texts := make([]string, len(path.Parts))
	for i, part := range path.Parts {
		texts[i] = string(part.Column.Value.AppendText(nil, d.Format.Value(data, part.Column.Place)))
	}
	return texts
}

func duplicateEntry(tableName, keyName string, values []string) *mysql.SQLError {
	return mysql.NewSQLError(mysql.ERDupEntry, mysql.SSDupKey, "Duplicate entry '%.192s' for key '%s.%s'", strings.Join(values, "-"), tableName, keyName)
}

// Reworded gives an error about a schema MySQL's number and words, where those don't depend on the statement.
func Reworded(err error) error {
	if e, ok := errors.AsType[*mysql.SQLError](err); ok {
		for _, r := range rewordings {
			if r.text.MatchString(e.Message) {
				return mysql.NewSQLError(r.code, r.state, "%s", r.text.ReplaceAllString(e.Message, r.words))
			}
		}
	}
	return err
}

// reworded is Reworded for an error of the running statement.
func (s *Session) reworded(err error) error {
	e, ok := errors.AsType[*mysql.SQLError](err)
	if !ok {
		return err
	}
	drop, _ := s.statement.tree.(*ast.DDL)
	if found := tableNotFound.FindStringSubmatch(e.Message); found != nil {
		name := s.statement.missing
		if !strings.HasSuffix(strings.ToLower(name), "."+strings.ToLower(found[1])) {
			// No table has been looked for, so it is the qualifier of a column.
			return mysql.NewSQLError(mysql.ERBadTable, "42S02", "Unknown table '%s'", found[1])
		}
		if drop != nil && drop.Action == ast.DropStr {
			return mysql.NewSQLError(mysql.ERBadTable, "42S02", "Unknown table '%s'", name)
		}
		return mysql.NewSQLError(mysql.ERNoSuchTable, "42S02", "Table '%s' doesn't exist", name)
	}
	switch tree := s.statement.tree.(type) {
	case *ast.DBDDL:
		if tree.Action == ast.DropStr && databaseNotFound.MatchString(e.Message) {
			return mysql.NewSQLError(mysql.ERDbDropExists, "HY000", "Can't drop database '%s'; database doesn't exist", tree.DBName)
		}
	case *ast.AlterTable:
		found := columnNotInTable.FindStringSubmatch(e.Message)
		for _, change := range tree.Statements {
			if found != nil && change.ColumnAction == ast.DropStr && change.Column.EqualString(found[2]) {
				return mysql.NewSQLError(mysql.ERCantDropFieldOrKey, "42000", "%s", strings.Replace(cantDrop, "$1", found[2], 1))
			}
		}
	}
	return Reworded(err)
}
