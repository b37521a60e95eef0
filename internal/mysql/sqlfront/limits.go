//go:build gms_pure_go

package sqlfront

import (
	"math"

	"github.com/dolthub/vitess/go/mysql"
)

// MaxPacketBytes is max_allowed_packet: the size of a client's message, and of a value that a function returns.
const MaxPacketBytes = 64 << 20

// The limits of one statement. Beyond them, the engine would overflow its stack, or plan for a very long time.
const (
	// maxDepth counts the operators and brackets around an operand. Long lists of ORs are common and
	// cheap to plan, so orsPerLevel of them count as one.
	maxDepth    = 1000
	orsPerLevel = 20

	maxSelectDepth = 63
	maxSelects     = 2000
	maxJoinTables  = 64
	maxParameters  = math.MaxUint16
	maxDigits      = 1000
	// maxJSONDepth is what the engine's decoder accepts.
	maxJSONDepth = 10_000
)

// The MySQL error numbers for these limits that the protocol library has no name for.
const (
	codeOutOfResources    = 1041
	codeTooManyTables     = 1116
	codeResultTooLarge    = 1301
	codeTooManyParameters = 1390
	codeTooBigPrecision   = 1426
	codeStackOverrun      = 1436
	codeSelectsTooDeep    = 1473
	codeJSONTooDeep       = 3157
	codeRecursionLimit    = 3636
)

const resultTooLarge = "Result of %s() was larger than max_allowed_packet (%d) - truncated"

var (
	errTooDeep        = mysql.NewSQLError(codeStackOverrun, "", "the statement is nested more than %d levels deep; each operator, bracket, JOIN and UNION is a level", maxDepth)
	errSelectsTooDeep = mysql.NewSQLError(codeSelectsTooDeep, "", "subqueries are nested more than %d levels deep", maxSelectDepth)
	errTooManySelects = mysql.NewSQLError(codeTooManyTables, "", "the statement has more than %d SELECTs", maxSelects)
	errTooManyTables  = mysql.NewSQLError(codeTooManyTables, "", "a join has more than %d tables", maxJoinTables)
	errExpansion      = mysql.NewSQLError(codeStackOverrun, "", "the statement is too large once its WITH queries and its nested EXISTS and BETWEEN are expanded")
	errParameters     = mysql.NewSQLError(codeTooManyParameters, "", "the statement has more than %d parameters", maxParameters)
	errTooManyDigits  = mysql.NewSQLError(codeTooBigPrecision, mysql.SSClientError, "a number has more than %d digits", maxDigits)
	errCastTooLarge   = mysql.NewSQLError(codeResultTooLarge, "", resultTooLarge, "cast_as_binary", MaxPacketBytes)
	errJSONTooDeep    = mysql.NewSQLError(codeJSONTooDeep, "22032", "a JSON document is nested more than %d levels deep", maxJSONDepth)
	errOutOfMemory    = mysql.NewSQLError(codeOutOfResources, "", "the statement needs more memory than is free; make it smaller, or raise --memory or GOMEMLIMIT")
)
