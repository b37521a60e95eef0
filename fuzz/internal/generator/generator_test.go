package generator

import (
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/fuzz/internal/script"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestASeedDecidesItsScript(t *testing.T) {
	check.Equal(t, strings.HasPrefix(Script(1, 2000), Script(1, 1000)), true)
	check.Equal(t, Script(1, 100) == Script(2, 100), false)
}

func TestScriptsParseAndUseTheWholeLanguage(t *testing.T) {
	var all strings.Builder
	for seed := range uint64(16) {
		text := Script(seed, 2500)
		s, err := script.Parse(text)
		check.OK(t, err)
		check.Equal(t, s.String(), text)
		check.Equal(t, len(s.Steps), 2500)
		check.Equal(t, s.Config, Config(seed))
		all.WriteString(text)
	}
	const words = `begin update view asof get lock insert put delete scan query resume commit rollback create drop mark flush compact
		split merge move wait reopen crash check backup set erase load batch alter add rename name index unindex unique expire by & pause reverse limit prefix after skip embedded first-node second-node client
		replicated replace stop start drain strict
		bool int64 float64 decimal( string bytes date timestamp NULL NaN -Inf "" "\x00" "w"* GROUP ORDER LIMIT DISTINCT LIKE BETWEEN sum( avg(
		JOIN LEFT RIGHT FULL EXISTS (SELECT`
	for word := range strings.FieldsSeq(words) {
		if !strings.Contains(all.String(), word) {
			t.Errorf("no script has %s", word)
		}
	}
}
