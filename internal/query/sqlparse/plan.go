package sqlparse

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// A query that is already a logical plan travels as the text of a statement, so that it takes the same way to a node, and into its caches:
//
//	PLAN <parameters> <mode> <the plan in base64>
const planKeyword = "PLAN "

// PlanMode says what is done with a plan.
type PlanMode string

// The modes stand for no keyword, EXPLAIN, and EXPLAIN ANALYZE.
const (
	RunPlan     PlanMode = "run"
	ExplainPlan PlanMode = "explain"
	AnalyzePlan PlanMode = "analyze"
)

var errMalformedPlan = errors.New("PLAN is for kivi-sql, and this one is malformed")

// PlanText returns the statement for an encoded plan.
func PlanText(encoded []byte, parameters int, mode PlanMode) string {
	return fmt.Sprint(planKeyword, parameters, " ", mode, " ", base64.RawStdEncoding.EncodeToString(encoded))
}

func isPlan(sql string) bool { return strings.HasPrefix(sql, planKeyword) }

func parsePlan(sql string) (*Statement, error) {
	parts := strings.SplitN(sql, " ", 4)
	if len(parts) < 4 {
		return nil, errMalformedPlan
	}
	parameters, wrongCount := strconv.Atoi(parts[1])
	encoded, err := base64.RawStdEncoding.DecodeString(parts[3])
	if wrongCount != nil || err != nil || len(encoded) == 0 {
		return nil, errMalformedPlan
	}
	mode := PlanMode(parts[2])
	return &Statement{Plan: encoded, Parameters: parameters, Explain: mode != RunPlan, Analyze: mode == AnalyzePlan}, nil
}
