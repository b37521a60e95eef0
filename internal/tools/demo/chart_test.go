package demo

import (
	"strings"
	"testing"
	"time"
)

// stalled commits every 10 ms for a second, except for one commit that takes from 0.5 s to 0.7 s.
func stalled() timeline {
	const ms = time.Millisecond
	t := timeline{phases: []phase{{"before", 0, 260 * ms}, {splitPhase, 260 * ms, 261 * ms}, {movePhase, 510 * ms, 690 * ms}, {"after", 690 * ms, time.Second}}}
	for at := 5 * ms; at < time.Second; at += 10 * ms {
		if at < 500*ms || at > 705*ms {
			t.commits = append(t.commits, commit{at, 2 * ms})
		} else if at == 705*ms {
			t.commits = append(t.commits, commit{at, 200 * ms})
		}
	}
	return t
}

func TestChart(t *testing.T) {
	timeline := stalled()
	phases, steps := timeline.spans(20)
	if move := phases[2]; move.Commits != 0 || move.P99Seconds != 0.2 || phases[0].Commits != 26 || phases[0].CommitsPerSecond != 100 {
		t.Errorf("the phases are %+v", phases)
	}
	const axis = "        0 └─────▲────▲▲▲▲──────\n           0 s  split move 1.00 s\n"
	full := "██████████    ██████\n"
	spike := "          █████\n"
	want := "Commits a second\n" +
		"      100 ┤" + full + strings.Repeat("          │"+full, 2) + "       50 ┤" + full + strings.Repeat("          │"+full, 2) + axis +
		"\np99 latency\n" +
		"   200 ms ┤" + spike + strings.Repeat("          │"+spike, 2) + "   100 ms ┤" + spike + "          │" + spike +
		"          │▁▁▁▁▁▁▁▁▁▁█████▁▁▁▁▁\n" + axis
	if got := draw(steps, phases); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestP99(t *testing.T) {
	var timeline timeline
	for n := range time.Duration(200) {
		timeline.commits = append(timeline.commits, commit{time.Hour, (200 - n) * time.Second})
	}
	if got := timeline.span(phase{to: 2 * time.Hour}).P99Seconds; got != 198 {
		t.Errorf("the p99 of 1 to 200 is %v", got)
	}
}
