package history

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/check"
)

// parse reads one transaction a line, such as "a: rx0 wx1 commit": session a read x as absent, wrote 1 to it, and committed.
func parse(t *testing.T, lines []string) (txns []Txn) {
	for _, line := range lines {
		words := strings.Fields(line)
		outcome, known := map[string]Outcome{"commit": Committed, "abort": Aborted, "unknown": Unknown}[words[len(words)-1]]
		check.Equal(t, known, true)
		txn := Txn{Session: int(line[0]), Outcome: outcome}
		for _, word := range words[1 : len(words)-1] {
			op := Op{Write: word[0] == 'w', Key: Key(word[1] - 'x')}
			_, err := fmt.Sscan(word[2:], &op.Value)
			check.OK(t, err)
			txn.Ops = append(txn.Ops, op)
		}
		txns = append(txns, txn)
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
