package render

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// Escape returns text as one line that is safe to show, with control characters spelt as in Go.
func Escape(text string) string {
	text = strings.ToValidUTF8(text, "\ufffd")
	if !strings.ContainsFunc(text, value.IsControl) {
		return text
	}
	var escaped strings.Builder
	for _, r := range text {
		if value.IsControl(r) {
			escaped.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}

// Count returns a number and its noun, such as "1 row" or "3,000 rows".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

// Duration returns d to about three digits.
func Duration(d time.Duration) string {
	amount, unit := d.Seconds(), "s"
	if d < time.Second {
		amount, unit = amount*1000, "ms"
	}
	switch {
	case amount < 10:
		return fmt.Sprintf("%.2f %s", amount, unit)
	case amount < 100:
		return fmt.Sprintf("%.1f %s", amount, unit)
	default:
		return fmt.Sprintf("%.0f %s", amount, unit)
	}
}
