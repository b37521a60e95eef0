package importer

// daysBefore counts the days before each month of a common year.
var daysBefore = [13]int64{0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365}

// twoDigits returns a number too large for any part of a date if its bytes are not digits.
func twoDigits(high, low byte) int64 {
	if high-'0' > 9 || low-'0' > 9 {
		return 1 << 20
	}
	return int64(high-'0')*10 + int64(low-'0')
}

// readISO is the quick way to read what programs write: 2024-01-31, and perhaps 10:30:00.25 in UTC.
func readISO(t []byte) (m moment, ok bool) {
	const dateBytes, secondsBytes, daysBefore1970 = 10, 19, 719_162
	if len(t) < dateBytes || t[4] != '-' || t[7] != '-' {
		return m, false
	}
	year, month, day := twoDigits(t[0], t[1])*100+twoDigits(t[2], t[3]), twoDigits(t[5], t[6]), twoDigits(t[8], t[9])
	// The 29th of February takes the slow way.
	if year < 1 || year > 9999 || month < 1 || month > 12 || day < 1 || day > daysBefore[month]-daysBefore[month-1] {
		return m, false
	}
	leapYears := uint32(year)
	if month <= 2 {
		leapYears--
	}
	m.day = (year-1)*365 + int64(leapYears/4-leapYears/100+leapYears/400) + daysBefore[month-1] + day - 1 - daysBefore1970
	if len(t) == dateBytes {
		return m, true
	}
	if len(t) < secondsBytes || t[10] != 'T' && t[10] != ' ' || t[13] != ':' || t[16] != ':' {
		return m, false
	}
	hour, minute, second := twoDigits(t[11], t[12]), twoDigits(t[14], t[15]), twoDigits(t[17], t[18])
	m.micros, m.timed = ((hour*60+minute)*60+second)*1_000_000, true
	rest := t[secondsBytes:]
	if len(rest) > 1 && rest[0] == '.' {
		rest = rest[1:]
		for unit := int64(100_000); unit > 0 && len(rest) > 0 && isDigit(rest[0]); unit /= 10 {
			m.micros, rest = m.micros+unit*int64(rest[0]-'0'), rest[1:]
		}
	}
	m.zoneless = len(rest) == 0
	return m, hour <= 23 && minute <= 59 && second <= 59 && (len(rest) == 0 || len(rest) == 1 && rest[0] == 'Z')
}
