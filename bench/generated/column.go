package main

import (
	"context"
	"database/sql"
	"fmt"
	"regexp"

	"github.com/kivi-engine/kivi/bench/harness"
)

// class is a set of the kinds of column that the same operations fit.
type class uint8

const (
	integer class = 1 << iota
	// identifier is an integer that is too large for arithmetic.
	identifier
	decimal
	float
	date
	timestamp
	text

	number   = integer | decimal | float
	anyClass = number | identifier | date | timestamp | text
)

// kind is a kind of column. Its value is a function of k, the rank among the column's distinct values.
type kind struct {
	name         string
	class        class
	mostDistinct int
	value        string
}

var kinds = []kind{
	{"small", integer, 100, "k::SMALLINT"},
	{"int", integer, 1e6, "(k * LENGTH)::INTEGER"},
	{"id", identifier, 1e7, "bits(k, SALT)"},
	{"money", decimal, 1e6, "(below(k, SALT, 10000000) * 0.01)::DECIMAL(12, 2)"},
	{"real", float, 1e7, "bits(k, SALT) / 1e16"},
	{"day", date, 4000, "DATE '2015-01-01' + (k * 37 % 4001)::INTEGER"},
	{"time", timestamp, 1e7, "TIMESTAMP '2024-01-01' + to_seconds(k * 1009 % 40000003)"},
	{"label", text, 200, "word(k, SALT)"},
	{"code", text, 1e7, "code(k + SALT, LENGTH)"},
	{"words", text, 1e6, "phrase(k, SALT, 2 + LENGTH // 6)"},
	{"url", text, 1e6, "address(k, k % 997)"},
}

var rankVariable = regexp.MustCompile(`\bk\b`)

func withRank(value, rank string) string { return rankVariable.ReplaceAllLiteralString(value, rank) }

type column struct {
	name     string
	class    class
	distinct int
	// samples has the values of some rows as constants, in their order.
	samples []string
}

// sample reads the constants that queries compare the columns with.
func (t table) sample(ctx context.Context, duck *sql.DB) (err error) {
	for _, c := range t.columns {
		prefix := map[class]string{date: "DATE ", timestamp: "TIMESTAMP "}[c.class]
		constant := fmt.Sprintf("'%s''' || %s || ''''", prefix, c.name)
		if c.class&(number|identifier) != 0 {
			constant = c.name + "::VARCHAR"
		}
		c.samples, err = harness.Column(ctx, duck, fmt.Sprintf("SELECT %s FROM %s WHERE rowid %% %d = 0 AND %s IS NOT NULL ORDER BY %[4]s",
			constant, t.name, 1+t.rows/200, c.name))
		if err != nil {
			return err
		}
		if len(c.samples) == 0 {
			c.samples = []string{"NULL"}
		}
	}
	return nil
}

// quantile returns the constant that about this share of the rows lie below.
func (c *column) quantile(share float64) string {
	return c.samples[int(share*float64(len(c.samples)-1))]
}
