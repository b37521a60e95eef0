package regex

import (
	"flag"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var patterns = flag.Int("patterns", 4000, "the number of random patterns")

func randomPattern(random *rand.Rand, depth int) (pattern string) {
	pick := func(choices string) string {
		list := strings.Split(choices, " ")
		return list[random.IntN(len(list))]
	}
	for range 1 + random.IntN(3) {
		term := pick(`a a b ab k é € / . . [ab] [^a] [^/] [a-é] [^é] [^\x00-\x{10FFFF}] \w \W \pL \n \x{FFFD} ^ $ \b \B`)
		if depth > 0 && random.IntN(3) == 0 {
			term = pick("( ( (?: (?i: (?s: (?m:") + randomPattern(random, depth-1)
			if random.IntN(2) == 0 {
				term += "|" + []string{"", randomPattern(random, depth-1)}[min(random.IntN(5), 1)]
			}
			term += ")"
		}
		pattern += term + pick("        * + ? *? +? ?? {2} {0,2} {1,3}? {2,} {0}")
	}
	return pattern
}

func agreeWithTheLibrary(t *testing.T, r *Regexp, text []byte) {
	t.Helper()
	for _, most := range []int{1, 100} {
		want := slices.Concat(r.library.FindAllSubmatchIndex(text, most)...)
		if got := r.AppendMatches(nil, text, most); !slices.Equal(got, want) || r.Match(text) != (len(want) > 0) {
			t.Fatalf("%q in %q: got %v and %v, want %v", r.library, text, r.Match(text), got, want)
		}
	}
}

func TestRandomPatternsAgreeWithTheLibrary(t *testing.T) {
	random, letters, own := rand.New(rand.NewPCG(1, 2)), []rune("aaabbABkKKéÉ€/ \n\uFFFD"), 0
	for range *patterns {
		r, err := Compile(randomPattern(random, 2))
		check.OK(t, err)
		if r.start != nil {
			own++
		}
		for range 20 {
			text := make([]rune, random.IntN(12))
			for i := range text {
				text[i] = letters[random.IntN(len(letters))]
			}
			agreeWithTheLibrary(t, r, []byte(string(text)))
		}
	}
	if own < *patterns/2 {
		t.Errorf("only %d patterns were matched without the library", own)
	}
}

// Without the budget, these would not end.
func TestExponentialSearchesAreLeftToTheLibrary(t *testing.T) {
	for _, pattern := range []string{`(a+)+b`, `^(a|aa)*c|b$`, `(.*)(.*)(.*)(.*)(.*)(.*)(.*)c|b`, `(?:a+?)+?c|b`} {
		r, err := Compile(pattern)
		check.OK(t, err)
		for _, length := range []int{300, longestText - 2, 2 * longestText} {
			agreeWithTheLibrary(t, r, []byte(strings.Repeat("a", length)+" b"))
		}
	}
}
