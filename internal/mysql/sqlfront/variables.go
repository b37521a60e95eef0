//go:build gms_pure_go

package sqlfront

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"
	"github.com/dolthub/vitess/go/mysql"
)

// fixedVariables has the variables that would change data or answers but that nothing follows. Each may be set only to its default.
var fixedVariables = strings.Fields(`block_encryption_mode check_constraint_checks completion_type default_collation_for_utf8mb4
	default_week_format div_precision_increment explicit_defaults_for_timestamp init_connect insert_id last_insert_id lc_time_names
	offline_mode rand_seed1 read_only sql_auto_is_null sql_if_exists sql_require_primary_key super_read_only timestamp`)

// refusedModes has the members of sql_mode that nothing follows.
var refusedModes = strings.Fields(`ALLOW_INVALID_DATES HIGH_NOT_PRECEDENCE NO_BACKSLASH_ESCAPES NO_UNSIGNED_SUBTRACTION
	PAD_CHAR_TO_FULL_LENGTH TIME_TRUNCATE_FRACTIONAL`)

var clientCharacterSets = []string{"utf8mb4", "utf8mb3", "utf8", "ascii", "binary", "latin1"}

// checkVariable refuses a value that would be ignored. One that is not valid is left to the engine to refuse.
func checkVariable(ctx *sql.Context, name string, x any) error {
	name = strings.ToLower(name)
	variable, _, known := sql.SystemVariables.GetGlobal(name)
	if !known || x == nil || name != "sql_mode" && name != "character_set_client" && !slices.Contains(fixedVariables, name) {
		return nil
	}
	show := func(x any) string {
		converted, _, err := variable.GetType().Convert(ctx, x)
		if err != nil {
			return ""
		}
		if set, ok := variable.GetType().(sql.SetType); ok {
			converted, _ = set.BitsToString(converted.(uint64))
		}
		return fmt.Sprint(converted)
	}
	switch text := show(x); {
	case name == "sql_mode":
		if at := slices.IndexFunc(refusedModes, sql.NewSqlModeFromString(text).ModeEnabled); at >= 0 {
			return unsupported("the SQL mode " + refusedModes[at])
		}
	case name == "character_set_client":
		if _, unknown := sql.ParseCharacterSet(text); unknown == nil && !slices.Contains(clientCharacterSets, strings.ToLower(text)) {
			return unsupported("clients that speak " + text + "; use utf8mb4")
		}
	case name == "lc_time_names" && strings.EqualFold(text, "en_US"):
		// That is MySQL's default, and the engine has none.
	case text != "" && !strings.EqualFold(text, show(variable.GetDefault())):
		return unsupported(fmt.Sprintf("setting %s to %.64s", name, text))
	}
	return nil
}

// checkGlobals is checkVariable for the global variables of a SET, which the session is not told of.
func checkGlobals(ctx *sql.Context, assignments []sql.Expression) error {
	for _, e := range assignments {
		if set, ok := e.(*expression.SetField); ok && setsGlobal(e) {
			x, err := set.RightChild.Eval(ctx, nil)
			if err == nil {
				err = checkVariable(ctx, set.LeftChild.(*expression.SystemVar).Name, x)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// GetSessionVariable implements sql.Session. Two variables tell of the current database.
func (s *Session) GetSessionVariable(ctx *sql.Context, name string) (any, error) {
	isCollation := strings.EqualFold(name, "collation_database")
	if ctx != nil && (isCollation || strings.EqualFold(name, "character_set_database")) {
		if d, err := s.database(ctx, ""); err == nil && isCollation {
			return d.GetCollation(ctx).Name(), nil
		} else if err == nil {
			return d.GetCollation(ctx).CharacterSet().Name(), nil
		}
	}
	return s.BaseSession.GetSessionVariable(ctx, name)
}

const connectionCollation = "collation_connection"

// SetCurrentDatabase implements sql.Session. Unless the client has chosen how constant strings compare, that is by their bytes in the
// database kivi, and by MySQL's default in any other.
func (s *Session) SetCurrentDatabase(name string) {
	if s.BaseSession.SetCurrentDatabase(name); !s.followsDatabase {
		return
	}
	collation := sql.Collation_utf8mb4_0900_ai_ci
	if strings.EqualFold(name, DatabaseName) {
		collation = sql.Collation_Default
	}
	// Both are valid.
	_ = s.BaseSession.SetSessionVariable(sql.NewContext(context.Background(), sql.WithSession(s)), connectionCollation, collation.Name())
	s.settings = nil
}

// number returns a variable that is an integer.
func (s *Session) number(variable string) int64 {
	x, _ := s.GetSessionVariable(nil, variable)
	converted, _, _ := types.Int64.Convert(context.Background(), x)
	n, _ := converted.(int64)
	return n
}

// IdleTimeout returns how long the connection may wait for the client's next command.
func (s *Session) IdleTimeout() time.Duration {
	return time.Duration(s.number("wait_timeout")) * time.Second
}

const codeTimedOut = 3024

var (
	errTimedOut = mysql.NewSQLError(codeTimedOut, "", "Query execution was interrupted, maximum statement execution time exceeded")
	timeHint    = regexp.MustCompile(`(?i)^\s*SELECT\s*/\*\+[^*]*\bMAX_EXECUTION_TIME\s*\(\s*(\d{1,9})\s*\)`)
)

// LimitTime returns the context for a statement, which ends if that is a query and outlasts max_execution_time or its own hint. finish
// takes the statement's error, and returns the error for the client.
func (s *Session) LimitTime(ctx context.Context, text string) (_ context.Context, finish func(error) error) {
	millis := s.number("max_execution_time")
	if strings.Contains(text, "/*+") {
		if hint := timeHint.FindStringSubmatch(text); hint != nil {
			millis, _ = strconv.ParseInt(hint[1], 10, 64)
		}
	}
	if millis == 0 || !isQuery(text) {
		return ctx, func(err error) error { return err }
	}
	ctx, cancel := context.WithCancelCause(ctx)
	timer := time.AfterFunc(time.Duration(min(millis, 1<<32))*time.Millisecond, func() { cancel(errTimedOut) })
	return ctx, func(err error) error {
		timer.Stop()
		defer cancel(nil)
		// The error of a deadlock tells the client that its transaction is gone.
		if e, ok := errors.AsType[*mysql.SQLError](err); err != nil && errors.Is(context.Cause(ctx), errTimedOut) && (!ok || e.Num != mysql.ERLockDeadlock) {
			return errTimedOut
		}
		return err
	}
}

// isQuery reports whether the first statement of a text is a SELECT, after any WITH clause.
func isQuery(text string) bool {
	l, depth := lexer{text: text}, 0
	kind, word := l.next()
	if !strings.EqualFold(word, "with") {
		return word == "(" || strings.EqualFold(word, "select")
	}
	for ; kind != endToken; kind, word = l.next() {
		switch now := (token{kind: kind, text: word}); {
		case word == "(":
			depth++
		case word == ")":
			depth--
		case depth == 0 && now.is("select", "update", "delete", "insert"):
			return now.is("select")
		}
	}
	return true
}
