package script

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/test/check"
)

const opening = "create t (k int64, s string not null, f float64) key (k)\nbegin a\nview r\n"

func TestAWrongLineIsNamed(t *testing.T) {
	for line, want := range map[string]string{
		"jump":                                    `"jump" is not a step`,
		"config embedded":                         "is not a step",
		"flush now":                               `"now" does not belong`,
		"begin a":                                 "open already",
		"commit b":                                "b is not open",
		"asof b m":                                "no mark m",
		"get a u (1)":                             "no table u",
		"get a t (1, 2)":                          "takes 1 values",
		"get a t (null)":                          "can't be NULL",
		"get a t (1":                              ") is missing",
		"get a t (x)":                             "not an int64",
		"delete r t (1)":                          "read-only",
		`put a t (1, "")`:                         "has 3 columns",
		`put a t (1, s, 0)`:                       "double quotes",
		`put a t (1, "\xff", 0)`:                  "UTF-8",
		`put a t (1, "x"*99999999, 0)`:            "longer than",
		"alter t drop k":                          "needs its column k",
		"alter t rename f s":                      "two columns",
		"alter t unindex x":                       "no index x",
		"alter t expire f 5":                      "timestamps",
		"alter t grow":                            "not a change",
		"set a t (1) (k 2)":                       "in the key",
		"scan a t by x":                           "no index x",
		"split t -1":                              "not a count",
		"create t (k int64)":                      "has been used",
		"create u (k text)":                       "where bool or int64",
		"create u (k int64) key (j)":              "no column j",
		"query a SELECT k":                        "a table is missing",
		"query a SELECT sum(s) FROM t":            "numbers",
		"query a SELECT k FROM t WHERE j = 1":     "no column j",
		"query a SELECT k, count(*) FROM t":       "GROUP BY",
		"query a SELECT k FROM t ORDER BY 2":      "position",
		"query a SELECT sum(f) FROM t ORDER BY 1": "sum of floats",
	} {
		_, err := Parse(opening + line)
		check.Is(t, err, nil, "line 4: ", want)
	}
	for _, line := range []string{"config", "config embedded fanout=1", "config client retain=1", "config client fast"} {
		_, err := Parse(line)
		check.Is(t, err, nil, "line 1: ")
	}
}

func TestNoPartOfALinePanics(t *testing.T) {
	for _, line := range []string{
		`query a SELECT s, count(DISTINCT f), sum(k) FROM t WHERE NOT k IN (1, 2) AND s LIKE "a%" OR f BETWEEN 1 AND 2 GROUP BY s ORDER BY 1 DESC NULLS FIRST LIMIT 1 OFFSET 2 pause 1`,
		"create u (d decimal(2) not null, b bytes) key (b, d)",
		`put a t (1, "a, b"*2, NaN) # a comment`,
		"create u (d timestamp, b bytes) key (b) index x unique (d, b) expire d 5 load batch 1 (1, \"a\"), (null, \"b\")",
		"alter t index x (f, s)", "alter t add g decimal(1)", "alter t rename f g", "alter t drop f",
		`set a t (1) (s "", f null)`, "erase a t from (1) to (2)",
		"scan a t from (1) to (2) reverse limit 3 pause 1",
	} {
		_, err := Parse(opening + line)
		check.OK(t, err)
		for i := range line {
			for _, damaged := range []string{line[:i], line[:i] + line[i+1:]} {
				if _, err := Parse(opening + damaged); err != nil {
					check.Is(t, err, nil, "line 4: ")
				}
			}
		}
	}
}

func TestConstantsBecomeParameters(t *testing.T) {
	s, err := Parse(opening + `query a SELECT k FROM t WHERE s = "it's #1" AND f < -Inf LIMIT 3`)
	check.OK(t, err)
	check.Equal(t, s.Steps[3].Select.SQL, "SELECT k FROM t WHERE s = ? AND f < ? LIMIT 3")
	check.Equal(t, s.Steps[3].Select.Args.Go(), []any{"it's #1", math.Inf(-1)})
}

func TestLiteralsReadBack(t *testing.T) {
	for _, v := range []value.Value{
		value.OfFloat(math.Copysign(0, -1)), value.OfFloat(5e-324), value.OfString("\x00 \"é\""), value.OfString(strings.Repeat("x", 99)),
		{Type: value.Type{Kind: value.Bytes}, Data: []byte(strings.Repeat("\xff", 20))},
		{Type: value.Type{Kind: value.Timestamp}, Int: math.MinInt64},
		{Type: value.Type{Kind: value.Decimal, Scale: 18}, Int: -value.MaxDecimal},
	} {
		check.Equal(t, wordsOf(Literal(v)).value(v.Type), v)
	}
}

func TestStepsGoWithWhatTheyNeed(t *testing.T) {
	s, err := Parse("config client fanout=4 retain\n" + opening + "get a t (1)\nget r t (1)\ncommit a\n")
	check.OK(t, err)
	check.Equal(t, Of(s.Config, s.Steps[1:]).String(), "config client fanout=4 retain\nbegin a\nview r\ncommit a\n")
	check.Equal(t, len(s.Config.Simpler()), 3)
}

const altered = opening + `alter t drop s
alter t add s int64
alter t rename f g
alter t name u
put a u (1, 2.5, 3)
query a SELECT g FROM u WHERE g > 1
set a u (1) (s 4)
`

func TestStepsFollowTheSchemaThatIsLeft(t *testing.T) {
	s, err := Parse(altered)
	check.OK(t, err)
	shorter := Of(s.Config, slices.Concat(s.Steps[:3], s.Steps[7:]))
	check.Equal(t, shorter.String(), "config embedded\n"+opening+"put a t (1, \"\", 2.5)\nquery a SELECT f FROM t WHERE f > 1\n")
}

func TestAStepIsRestatedForAnOldSchema(t *testing.T) {
	s, err := Parse(altered)
	check.OK(t, err)
	first := s.Steps[0].Table
	check.Equal(t, s.Steps[8].For(first, nil).Select.Items, []Item{{Column: 2}})
	// Its column s is another one.
	check.Equal(t, s.Steps[9].For(first, nil), nil)
}
