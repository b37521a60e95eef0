// Package ch is a mixed workload: the transactions of package tpcc, beside 22 analytical queries over the same tables. The three added
// tables and the shapes of the queries follow "The mixed workload CH-benCHmark", by Cole et al. Start at Run.
package ch

import (
	_ "embed"
	"regexp"
	"strings"
)

//go:embed queries.sql
var script string

// linesInDoubt is zero in any snapshot, since an order and its lines are committed together.
const linesInDoubt = "SELECT (SELECT sum(ol_cnt) FROM {orders}) - (SELECT count(*) FROM {order_line})"

// Queries returns the text of each query, for tables whose names start with prefix.
func Queries(prefix string) []string {
	text := regexp.MustCompile(`(?m)^--.*$`).ReplaceAllString(script, "")
	return strings.Split(withPrefix(strings.TrimSuffix(strings.TrimSpace(text), ";"), prefix), ";")
}

func withPrefix(sql, prefix string) string {
	return strings.NewReplacer("{", prefix, "}", "").Replace(sql)
}
