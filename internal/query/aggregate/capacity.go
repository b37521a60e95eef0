package aggregate

import (
	"math"

	"github.com/kivi-engine/kivi/internal/base/rawbytes"
)

// A forecast is used from forecastFrom groups on, and is capped at forecastLimit times the current number.
const (
	forecastFrom  = 1 << 13
	forecastLimit = 16
	// While most rows start a group, the input is likely to end, or the groups to be flushed, long before the forecast holds.
	earlyForecastLimit = 4
	// bytesPerForecastGroup keeps the memory that a forecast allocates to a part of what is available.
	bytesPerForecastGroup = 256
)

// capacity returns the number of ids to allocate states for, which is at least End. Growing an array costs more than filling it, so the
// capacity follows a forecast where there is one, and otherwise doubles.
func (t *Groups) capacity() int {
	if end := t.End(); end > t.allocated {
		t.allocated = 2 * end
		if forecast := t.forecast(); end >= forecastFrom && forecast > end {
			limit := forecastLimit
			if 2*t.last.added > t.last.rows {
				limit = earlyForecastLimit
			}
			t.allocated = max(min(forecast+forecast/8, limit*end, int(min(t.memoryBytes/bytesPerForecastGroup, math.MaxInt32))), end+end/2)
		}
		if end <= t.expected {
			t.allocated = min(t.allocated, t.expected)
		}
	}
	return t.allocated
}

// reserveKeys allocates the keys of as many groups as the states have. It takes strings to keep their average length, and waits with those
// until the rows of the next batch might not fit.
func (t *Groups) reserveKeys(rows int) {
	const sharesPerForecast, mostBytes = 4, 1 << 30
	for i := range t.keys.Columns {
		v := &t.keys.Columns[i]
		v.ReserveExactly(t.capacity() - v.Len)
		used, average := len(v.Data), len(v.Data)/v.Len+1
		wanted := int(min(int64(average*t.capacity()), t.memoryBytes/sharesPerForecast, mostBytes))
		if used > 0 && used+rows*average > cap(v.Data) && wanted > cap(v.Data)+used/2 {
			larger := append(rawbytes.Take[byte](wanted)[:0], v.Data...)
			rawbytes.Give(v.Data)
			v.Data = larger
		}
	}
}

// forecast estimates the final number of groups from the fraction of the last batch's rows that fell into existing ones, or returns 0.
func (t *Groups) forecast() int {
	const enough = 100
	known := t.last.rows - t.last.added
	if known < enough {
		return 0
	}
	return int(int64(t.End()-t.last.added/2) * int64(t.last.rows) / int64(known))
}
