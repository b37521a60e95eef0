package importer

import (
	"bytes"
	"fmt"
	"regexp"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// firstShortYear is the earliest that two digits stand for, as in POSIX.
const firstShortYear = 1969

var (
	shortYearDate = regexp.MustCompile(`^(\d\d?[/.]\d\d?[/.]|\d\d?[- ]\pL{3}[- ])(\d\d)($| .*)`)
	compactDate   = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)$`)
)

// readTerse reads 1/31/24, 31-Jan-24 and 20240131, which are dates only if the user says so.
func readTerse(text []byte, s style) (m moment, shortYear, ok bool) {
	if parts := compactDate.FindSubmatch(text); parts != nil {
		m, ok = readMoment(fmt.Appendf(nil, "%s-%s-%s", parts[1], parts[2], parts[3]), s)
	} else if parts := shortYearDate.FindSubmatch(text); parts != nil {
		year := firstShortYear + (2000+atoi(parts[2])-firstShortYear)%100
		m, ok = readMoment(fmt.Appendf(nil, "%s%d%s", parts[1], year, parts[3]), s)
		shortYear = ok
	}
	return m, shortYear, ok
}

// hasShortYear reports whether text is likely a date with a year of two digits. 1.2.10 is more likely a version.
func hasShortYear(text []byte) (m moment, likely bool) {
	for _, s := range stylesOf(value.Date) {
		if m, short, _ := readTerse(text, s); short {
			return m, !bytes.Contains(text[:3], []byte("."))
		}
	}
	return m, false
}
