package history

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var clues = map[byte]*Clue{
	'm': {"a miss", func(_ Key, v Value) bool { return !v.Exists() }},
	'p': {"a refused insert", func(_ Key, v Value) bool { return v.Exists() }},
	'o': {"a search for odd values", func(_ Key, v Value) bool { return !v.Exists() || v%2 == 0 }},
}

// parse reads one transaction a line, such as "a: rx0 wx1 commit": session a read x as absent, wrote 1 to it, and committed.
// "mx" missed x, "px" found it present, and "ox" passed it over in a search for odd values. "aS:" is Serializable, and "aL:" Locking.
func parse(t *testing.T, lines []string) (txns []Txn) {
	for _, line := range lines {
		words := strings.Fields(line)
		outcome, known := map[string]Outcome{"commit": Committed, "abort": Aborted, "unknown": Unknown}[words[len(words)-1]]
		check.Equal(t, known, true)
		txn := Txn{Session: int(line[0]), Level: Level(strings.IndexByte(":SL", line[1])), Outcome: outcome}
		for _, word := range words[1 : len(words)-1] {
			op := Op{Write: word[0] == 'w', Key: Key(word[1] - 'x'), Clue: clues[word[0]]}
			if op.Clue == nil {
				_, err := fmt.Sscan(word[2:], &op.Value)
				check.OK(t, err)
			}
			txn.Ops = append(txn.Ops, op)
		}
		txns = append(txns, txn)
	}
	return txns
}

func at(level Level, txns []Txn) []Txn {
	for i := range txns {
		txns[i].Level = level
	}
	return txns
}

func TestSnapshotIsolationPasses(t *testing.T) {
	for name, lines := range map[string][]string{
		"nothing":                 nil,
		"one after the other":     {"a: rx0 wx1 rx1 wx2 commit", "b: rx2 wx3 commit", "a: rx3 commit"},
		"write skew":              {"a: rx0 ry0 wx1 commit", "b: rx0 ry0 wy2 commit"},
		"read-only anomaly":       {"a: rx0 ry0 wx1 commit", "b: ry0 wy2 commit", "c: rx0 ry2 commit"},
		"an old snapshot":         {"a: rx0 wx1 ry0 wy2 commit", "b: rx0 ry0 commit"},
		"the loser aborts":        {"a: rx0 wx1 commit", "b: rx0 wx2 abort", "b: rx1 commit"},
		"an unknown that is seen": {"a: rx0 wx1 unknown", "b: rx1 wx2 commit"},
		"an unknown that is not":  {"a: rx0 wx1 unknown", "a: rx0 wx2 commit"},
	} {
		t.Run(name, func(t *testing.T) { check.OK(t, Check(parse(t, lines))) })
	}
}

func TestAHistoryGoesOnFromItsStart(t *testing.T) {
	from := func(lines ...string) error { return CheckFrom(map[Key]Value{0: 5}, parse(t, lines)) }
	check.OK(t, from("a: rx5 wx6 ry0 commit", "b: px commit", "b: rx6 commit"))
	for want, lines := range map[string][]string{
		"garbage read: key 0": {"a: rx0 commit"},
		"read 4":              {"a: rx4 commit"},
		"lost update":         {"a: rx5 wx6 commit", "b: rx5 wx7 commit"},
		"did not see":         {"a: rx5 wx6 commit", "a: rx5 commit"},
		"not new":             {"a: rx5 wx5 commit"},
		"a miss":              {"a: mx commit"},
	} {
		if err := from(lines...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v; want %q", lines, err, want)
		}
	}
}

func TestAnomaliesAreNamed(t *testing.T) {
	const inconsistent = "inconsistent snapshot"
	for name, c := range map[string]struct {
		want  string
		lines []string
	}{
		"lost update":           {"lost update: key 0", []string{"a: rx0 wx1 commit", "b: rx0 wx2 commit"}},
		"lost to an unknown":    {"lost update", []string{"a: rx0 wx1 unknown", "b: rx0 wx2 commit", "c: rx1 commit"}},
		"aborted read":          {"aborted read", []string{"a: rx0 wx1 abort", "b: rx1 commit"}},
		"dirty read":            {"intermediate read", []string{"a: rx0 wx1 wx2 commit", "b: rx1 commit"}},
		"out of thin air":       {"garbage read", []string{"a: rx7 commit"}},
		"another key's value":   {"garbage read", []string{"a: rx0 wx1 commit", "b: ry1 commit"}},
		"its own future":        {"garbage read", []string{"a: rx1 wx1 commit"}},
		"unrepeatable read":     {"unrepeatable read", []string{"a: rx0 wx1 commit", "b: rx0 rx1 commit"}},
		"own write unseen":      {"unrepeatable read", []string{"a: rx0 wx1 rx0 commit"}},
		"fractured read":        {"T1 did not see T0's write of key 1", []string{"a: rx0 wx1 ry0 wy2 commit", "b: rx1 ry0 commit"}},
		"fractured, then abort": {inconsistent, []string{"a: rx0 wx1 ry0 wy2 commit", "b: rx1 ry0 abort"}},
		"read skew":             {inconsistent, []string{"a: rx0 wx1 ry0 wy2 commit", "a: rx1 wx3 ry2 wy4 commit", "b: rx1 ry4 commit"}},
		"effect before cause":   {inconsistent, []string{"a: rx0 wx1 commit", "b: rx1 ry0 wy2 commit", "c: ry2 rx0 commit"}},
		"long fork":             {inconsistent, []string{"a: rx0 wx1 commit", "b: ry0 wy2 commit", "c: rx1 ry0 commit", "d: rx0 ry2 commit"}},
		"own commit lost":       {"T1 began after its session committed T0", []string{"a: rx0 wx1 commit", "a: rx0 commit"}},
		"each saw the other":    {"circular information flow", []string{"a: rx0 wx1 ry2 commit", "b: ry0 wy2 rx1 commit"}},
		"a blind write":         {"not a history that can be checked", []string{"a: wx1 commit"}},
	} {
		t.Run(name, func(t *testing.T) { check.Is(t, Check(parse(t, c.lines)), nil, c.want) })
	}
}

func TestOnlySnapshotAllowsSkew(t *testing.T) {
	for name, c := range map[string]struct {
		want  string
		lines []string
	}{
		"write skew":        {"T0 did not see T1's write of key 1", []string{"a: rx0 ry0 wx1 commit", "b: rx0 ry0 wy2 commit"}},
		"read-only anomaly": {"T2 saw T1's write of key 1", []string{"a: rx0 ry0 wx1 commit", "b: ry0 wy2 commit", "c: rx0 ry2 commit"}},
		"a ring of three":   {"T2 did not see T0's write of key 0", []string{"a: ry0 rx0 wx1 commit", "b: rz0 ry0 wy2 commit", "c: rx0 rz0 wz3 commit"}},
		"two misses":        {"T1 did not see T0's write of key 0, by a miss", []string{"a: my rx0 wx1 commit", "b: mx ry0 wy2 commit"}},
		"rows that come to match": {"T1 did not see T2's write of key 1, by a search", []string{
			"c: rx0 wx2 ry0 wy4 commit", "a: oy rx2 wx5 commit", "b: ox ry4 wy7 commit",
		}},
		"rows that go": {"T1 did not see T2's delete of key 1, by a refused insert", []string{
			"c: rx0 wx1 ry0 wy2 commit", "c: py rx1 wx-3 commit", "b: px ry2 wy-4 commit",
		}},
		"phantoms that are deleted later": {"by a miss", []string{"a: my rx0 wx1 commit", "b: mx ry0 wy2 commit", "c: rx1 wx-3 ry2 wy-4 commit"}},
		"a delete that is seen": {"T3 saw T2's delete of key 1, by a miss", []string{
			"c: ry0 wy1 commit", "a: rx0 ry1 wx2 commit", "b: ry1 wy-3 commit", "c: rx0 my commit",
		}},
		"an unknown that is seen": {"T0", []string{"a: rx0 ry0 wx1 unknown", "b: rx0 ry0 wy2 commit", "c: rx1 ry2 commit"}},
	} {
		t.Run(name, func(t *testing.T) {
			check.OK(t, Check(parse(t, c.lines)))
			for _, level := range []Level{Serializable, Locking} {
				check.Is(t, Check(at(level, parse(t, c.lines))), nil, "not serializable", c.want)
			}
		})
	}
}

func TestACycleIsToldStepByStep(t *testing.T) {
	err := Check(parse(t, []string{"aS: my rx0 wx1 commit", "bL: ry0 wy2 rz0 wz3 commit", "cS: rz3 wz-4 rx0 commit"}))
	check.Is(t, err, nil)
	check.Equal(t, err.Error(), "not serializable: the cycle T0 (Serializable) -> T1 (Locking) -> T2 (Serializable) -> T0: "+
		"T0 did not see T1's write of key 1, by a miss; T2 replaced T1's write of key 2; T2 did not see T0's write of key 0")
}

func TestEachLevelKeepsItsOwnPromise(t *testing.T) {
	for name, c := range map[string]struct {
		want  string
		lines []string
	}{
		"skew with a Snapshot":              {"", []string{"aS: rx0 ry0 wx1 commit", "b: rx0 ry0 wy2 commit"}},
		"skew with an abort":                {"", []string{"aS: rx0 ry0 wx1 commit", "bS: rx0 ry0 wy2 abort"}},
		"skew with an unseen unknown":       {"", []string{"aS: rx0 ry0 wx1 commit", "bS: rx0 ry0 wy2 unknown"}},
		"a miss that an unknown explains":   {"", []string{"aS: rx0 wx1 commit", "bS: rx1 wx-2 unknown", "aS: mx commit"}},
		"a miss before or after a row":      {"", []string{"aS: rx0 wx1 commit", "aS: rx1 wx-2 commit", "bS: mx commit"}},
		"a change that a search can't see":  {"", []string{"aS: oy rx0 wx2 commit", "bS: ox ry0 wy4 commit"}},
		"lost locks":                        {"", []string{"a: rx0 wx1 ry0 wy2 commit", "aL: rx0 ry2 rx1 mx abort"}},
		"lost locks, and no answer":         {"", []string{"a: rx0 wx1 ry0 wy2 commit", "bL: rx0 ry2 wy3 unknown"}},
		"lost locks, and a commit":          {"unrepeatable read", []string{"a: rx0 wx1 commit", "bL: rx0 rx1 commit"}},
		"lost locks, and a dirty read":      {"aborted read", []string{"a: rx0 wx1 abort", "bL: rx0 rx1 abort"}},
		"a fractured Serializable abort":    {"inconsistent snapshot", []string{"aL: rx0 wx1 ry0 wy2 commit", "bS: rx1 ry0 abort"}},
		"a Snapshot that sees skew":         {"not serializable", []string{"aS: rx0 ry0 wx1 commit", "bL: ry0 wy2 commit", "c: rx0 ry2 commit"}},
		"a lock that a Snapshot ignores":    {"not serializable", []string{"aL: rx0 ry0 wx1 commit", "b: ry0 wy2 commit", "c: rx0 ry2 commit"}},
		"a miss that an abort explains":     {"inconsistent snapshot", []string{"a: rx0 wx1 commit", "b: rx1 wx-2 abort", "a: mx commit"}},
		"a miss that a loser would explain": {"inconsistent snapshot", []string{"a: rx0 wx1 commit", "b: rx1 wx-2 unknown", "a: rx1 wx3 commit", "a: mx commit"}},
		"a miss between two deletes":        {"by a miss", []string{"a: rx0 wx1 ry0 wy2 commit", "b: ry2 mx commit", "a: rx1 wx-3 ry2 wy4 commit"}},
		"a phantom":                         {"unrepeatable read", []string{"a: rx0 wx1 commit", "b: ox rx1 commit"}},
		"its own row missed":                {"unrepeatable read", []string{"a: rx0 wx1 mx commit"}},
		"present and absent":                {"garbage read", []string{"a: rx0 wx1 commit", "b: mx px commit"}},
		"a row that never was":              {"garbage read", []string{"a: px commit"}},
	} {
		t.Run(name, func(t *testing.T) {
			if err := Check(parse(t, c.lines)); c.want == "" {
				check.OK(t, err)
			} else {
				check.Is(t, err, nil, c.want)
			}
		})
	}
}
