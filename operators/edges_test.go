package operators

import "testing"

// Each answer in this file is DuckDB's.

func TestDecimalsOfTwoScales(t *testing.T) {
	newFixture(t, "n int, d money", "10000000000000000|-0.25", "-9223372036854775808|0.07", "3|9999999999999999.99").check(t, []example{
		{"SELECT n + d, d + 10000000000000000 FROM t LIMIT 1", "9999999999999999.75|9999999999999999.75"},
		{"SELECT n % d, d % n FROM t", "0.00|-0.25; -0.02|0.07; 3.00|0.99"},
		{"SELECT d % 0.007 FROM t", "-0.005; 0.000; 0.000"},
		{"SELECT n - d FROM t LIMIT 1", "error: 10000000000000000 - -0.25 does not fit the type decimal(18,2)"},
		{"SELECT d % (n - n) FROM t", "error: division by zero"},
	})
}

func TestLongDecimalAsFloat(t *testing.T) {
	newFixture(t, "d money", "90071992547409.93").check(t, []example{
		{"SELECT CAST(d AS DOUBLE), d * 1e0 FROM t WHERE d = 90071992547409.94e0", "90071992547409.94|90071992547409.94"},
		{"SELECT CAST(-0.250000000000000025 AS DOUBLE), CAST(0.250000000000000028 AS DOUBLE) FROM t", "-0.25|0.25000000000000006"},
		{"SELECT CAST(-1e30 * d AS DECIMAL(18,2)) / 2 FROM t", "error: does not fit"},
	})
}

func TestOneFloatMakesAListCompareAsFloats(t *testing.T) {
	newFixture(t, "n int", "9007199254740993").check(t, []example{
		{"SELECT n IN (9007199254740992, 1), n IN (9007199254740992, 1e0), n BETWEEN 0e0 AND 9007199254740992 FROM t", "false|true|true"},
	})
}

func TestStringColumnEqualsAnotherType(t *testing.T) {
	newFixture(t, "s string, n int", "012|12", "7|8", "NULL|1").check(t, []example{
		{"SELECT s = 12, n <> s, s IN (1, 7) FROM t", "true|false|false; false|true|true; NULL|NULL|NULL"},
		{"SELECT s = DATE '2001-01-31' FROM t", `error: "012" is not a date`},
		{"SELECT s < 12 FROM t", "error: don't mix"},
	})
}

func TestAverageOfTimes(t *testing.T) {
	newFixture(t, "day date, at timestamp", "2001-01-01|9999-12-31", "2001-01-02|9999-12-29", "2001-01-02|NULL").check(t, []example{
		{"SELECT avg(day), avg(DISTINCT day), avg(at) FROM t", "2001-01-01T16:00:00Z|2001-01-01T12:00:00Z|9999-12-30T00:00:00Z"},
		{"SELECT avg(at) FROM t WHERE at IS NULL", "NULL"},
	})
}

func TestDistinctSums(t *testing.T) {
	orders(t).check(t, []example{{"SELECT sum(DISTINCT n), avg(DISTINCT n), sum(DISTINCT ok) FROM t", "3|1|1"}})
}

func TestEdgesOfFunctions(t *testing.T) {
	var examples []example
	for list, want := range map[string]string{
		"round(x / 0, -2), round(0 / 0, -400), round(x, -400), round(1.7e308, -308)":   "+Inf|NaN|0|1.7e+308",
		"CAST('1_000' AS INT), CAST('0x1F' AS INT), CAST('0b101' AS INT)":              "1000|31|5",
		"CAST('1_0.2_5' AS DOUBLE), CAST('1e400' AS DOUBLE), CAST('1_0.5' AS DECIMAL)": "10.25|+Inf|10.500",
		"CAST('0x1p2' AS DOUBLE)": "error: is not a float64",
		"CAST('1__0' AS INT)":     "error: is not an int64",
		"CAST('\u00a012' AS INT)": "error: is not an int64",
		"CAST(DATE '0001-01-01' - 1 AS TEXT), CAST(DATE '9999-12-31' + 1 AS TEXT)":       "0001-12-31 (BC)|10000-01-01",
		"year(DATE '0044-03-15 (BC)'), year(DATE '-0043-03-15'), year(DATE '12345-6-7')": "-43|-43|12345",
		"DATE '2001/01/31', DATE '2001-01-31 24:00:00', TIMESTAMP '2001-01-31 24:00:00'": "2001-01-31|2001-01-31|2001-02-01T00:00:00Z",
		"TIMESTAMP '2001-1-31 1:2:3.25 UTC', TIMESTAMP '2001-1-31 1:02-05:30'":           "2001-01-31T01:02:03.25Z|2001-01-31T06:32:00Z",
		"DATE '1900-2-29'":                "error: is not a date",
		"TIMESTAMP '2001-01-31 24:00:01'": "error: is not a timestamp",
		"year(date_trunc('century', DATE '-221-9-4')), CAST(TIMESTAMP '-1-1-1' AS TEXT)": "-200|0002-01-01 (BC) 00:00:00",
	} {
		examples = append(examples, example{"SELECT " + list + " FROM t WHERE id = 1", want})
	}
	orders(t).check(t, examples)
}
