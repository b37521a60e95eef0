package aggregate

// A forecast is trusted once there are so many groups, and never for more than so many times as many.
const (
	forecastFrom  = 1 << 13
	forecastLimit = 16
	// roomPerGroup keeps what a forecast takes to a part of the memory at hand.
	roomPerGroup = 256
)

// Room returns how many IDs to make room for, which is at least End. Growing an array costs more than
// filling it, so it goes by a forecast where it can, and otherwise doubles.
func (t *Groups) Room() int {
	if end := t.End(); end > t.room {
		t.room = 2 * end
		if forecast := t.forecast(); end >= forecastFrom && forecast > end {
			t.room = max(min(forecast+forecast/8, forecastLimit*end, t.mostRoom), end+end/2)
		}
	}
	return t.room
}

// forecast guesses the number of keys from the share of the last batch's rows that met a known one, or returns 0.
func (t *Groups) forecast() int {
	const enough = 100
	known := t.last.rows - t.last.added
	if known < enough {
		return 0
	}
	return int(int64(t.End()-t.last.added/2) * int64(t.last.rows) / int64(known))
}
