package report

import (
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/browser"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

const hostile = "<img src=x onerror=alert(1)>\x1b[2J"

// sample has a stall in its third second, and a check that fails.
func sample() *Report {
	run := Run{Name: "Run " + hostile, Shares: []Shares{{1, map[string]float64{hostile: 0}, 0}, {3, map[string]float64{hostile: 3, "b": 1}, 1.5}}}
	run.Figures.Add("kept", "is kept", 0.5, Percent)
	run.Figures.AddRatio("unknown", "has no base", 1, 0, Times)
	for i, rate := range []float64{100, 100, 0, 200} {
		run.Timeline = append(run.Timeline, drive.Step{From: float64(i), Figures: drive.Figures{Seconds: 1, PerSecond: rate, P50: rate / 1e5, P99: rate / 1e4}})
	}
	run.Phases = []drive.Phase{{Name: "during", Figures: drive.Figures{Seconds: 4, Transactions: 400, Failed: 2}}}
	run.Events = []drive.Event{{Name: "move", Detail: hostile, From: 2, To: 2.99}}
	run.FirstFailure, run.FailedInRehearsal, run.Unserved = hostile, 1, 50
	return &Report{
		Benchmark: "move", Settings: Settings{Database: hostile, Rows: []int64{5000}, Isolation: "locking", Clients: 3}, Hardware: ThisMachine(),
		Notes: []string{hostile}, Runs: []Run{run}, Checks: []Check{Between("rows", 4, 5, 3)},
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestText(t *testing.T) {
	var out strings.Builder
	check.OK(t, sample().WriteText(&out))
	quarter := func(s string) string { return strings.Repeat(s, 16) }
	contains(t, out.String(), "      100 ┤"+quarter("██")+quarter(" ")+quarter("█")+"\n", "└"+quarter("──")+quarter("▲")+quarter("─"),
		"1.50× ┤", "50.0%  is kept", "3 transactions failed, 1 of them in a warm-up", "50 due transactions", "4 to 5      3  DIFFERS", "5,000", "Isolation   locking")
	if strings.Contains(out.String(), "\x1b") {
		t.Error("a control character has reached the terminal")
	}
}

func TestJSON(t *testing.T) {
	data, err := json.Marshal(sample())
	check.OK(t, err)
	contains(t, string(data), `"figures":{"kept":0.5}`, `"phases":[{"name":"during","seconds":4,"transactions":400,`, `"imbalance":1.5`, `"ok":false`)
}

func checkPage(t *testing.T, page string) {
	contains(t, page, "A check of the data failed", "Run &lt;img src=x", "<title>move: &lt;img", "<dd>5,000</dd>", "<dd>locking</dd>", "<dt>Processor</dt>",
		`points="112.5,65 337.5,65 562.5,130 787.5,0 "`, `<rect x="450" width="222.`)
	check.Equal(t, strings.Count(page, "<svg"), 4)
	check.Equal(t, regexp.MustCompile(`<img|<script|<link|href=|url\(|@import|NaN|Inf\b|ZgotmplZ`).FindString(page), "")
}

func TestPlotsSkipIdleSamplesAndNameASeriesWhereThereIsRoom(t *testing.T) {
	run := sample().Runs[0]
	run.Events = []drive.Event{{Name: "move", From: 1}, {Name: "split", From: 1.01}, {Name: "split", From: 2}, {Name: "split", From: 3}}
	imbalance := run.plots()[3]
	check.Equal(t, len(strings.Fields(imbalance.Lines[0].Points)), 1)
	var labels []string
	for _, b := range imbalance.Bands {
		labels = append(labels, b.Label)
	}
	check.Equal(t, labels, []string{"move", "", "split", ""})
}

func TestPage(t *testing.T) {
	var page strings.Builder
	check.OK(t, sample().WriteHTML(&page))
	checkPage(t, page.String())
	t.Run("in Chromium", func(t *testing.T) {
		if _, ok := browser.Find(); !ok {
			t.Skip("chromium is not on PATH")
		}
		file := filepath.Join(t.TempDir(), "report.html")
		check.OK(t, os.WriteFile(file, []byte(page.String()), 0o600))
		dom, err := browser.DOM(t.Context(), (&url.URL{Scheme: "file", Path: file}).String())
		check.OK(t, err)
		checkPage(t, dom)
	})
}
