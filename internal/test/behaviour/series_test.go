package behaviour

import "testing"

// The answers are DuckDB's, except for the limit and the estimates.
func TestTimeSeries(t *testing.T) {
	everywhere(t, tiny, func(d *deployment) {
		d.play(`
			CREATE TABLE t (k INT PRIMARY KEY, at TIMESTAMP, x DOUBLE)
			INSERT INTO t VALUES (1, '2024-01-01 10:00', 5), (2, '2024-01-03', 'inf'), (3, '2024-01-03 09:00', 1), (4, NULL, 1) => 4
			SELECT g, count(k) FROM generate_series(DATE '2024-01-01', '2024-01-03', INTERVAL 1 DAY) g LEFT JOIN t ON date(at) = g GROUP BY g ORDER BY g => 2024-01-01 1 | 2024-01-02 0 | 2024-01-03 2
			SELECT count(*), max(range)::TEXT FROM range(DATE '2024-01-01', DATE '2024-01-02', '7 hours') r => 4 2024-01-01 21:00:00
			FROM range(DATE '2024-01-03', DATE '2024-01-01', INTERVAL '-1 day') => 2024-01-03 | 2024-01-02
			FROM generate_series(DATE '2024-01-31', DATE '2024-03-29', INTERVAL 1 MONTH) => 2024-01-31 | 2024-02-29 | 2024-03-29
			FROM range(DATE '2024-03-31', DATE '2024-01-29', INTERVAL '-1 month') => 2024-03-31 | 2024-02-29
			SELECT count(*) FROM range(DATE '2024-01-02', DATE '2024-01-01', INTERVAL 1 DAY) => 0
			SELECT count(*) FROM range(DATE '2024-01-02', NULL, INTERVAL 1 DAY) => 0
			SELECT n, n.range FROM range(2) n => 0 0 | 1 1
			FROM range(DATE '2024-01-01', DATE '2025-01-01', INTERVAL '1 month -1 day') => ! both signs
			FROM range(DATE '2024-01-01', DATE '2025-01-01', INTERVAL 0 DAY) => ! can't be 0
			FROM range(DATE '2024-01-01', DATE '9000-01-01', INTERVAL 1 MONTH) => ! more than 10000 rows
			FROM t, range(at, DATE '2025-01-01', INTERVAL 1 DAY) => ! range takes constants, not at
			SELECT approx_quantile(x, 1) OVER w, approx_count_distinct(x) OVER w FROM t WINDOW w AS (ORDER BY k ROWS 1 PRECEDING) ORDER BY k => 5 1 | 5 2 | 1 2 | 1 1`)
	})
}
