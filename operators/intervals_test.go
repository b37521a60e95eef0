package operators

import "testing"

func TestTheMeanOfIntervals(t *testing.T) {
	newFixture(t, "id int key, s string", "1|1 month", "2|2 days", "3|1 us", "4|NULL", "5|2 days", "6|-7 months").check(t, []example{
		{"SELECT avg(s::INTERVAL) FROM t WHERE id < 5", "10 days 16:00:00.000001"},
		{"SELECT avg(DISTINCT s::INTERVAL), avg(s::INTERVAL) FILTER (id = 4) FROM t WHERE id < 6", "10 days 16:00:00.000001|NULL"},
		{"SELECT avg(s::INTERVAL) FROM t GROUP BY id % 2 ORDER BY id % 2", "-3 months -14 days; 10 days 16:00:00.000001"},
		{"SELECT avg(s::INTERVAL) OVER (ORDER BY id ROWS 1 PRECEDING) FROM t WHERE id > 3 ORDER BY id", "NULL; 2 days; -3 months -14 days"},
	})
}
