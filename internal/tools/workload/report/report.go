// Package report holds what a benchmark found, and writes it for a terminal or as one HTML page. Its JSON is a lasting interface.
package report

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/klauspost/cpuid/v2"

	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// ErrMismatch says that a check has failed.
var ErrMismatch = errors.New("the data differs from what was loaded and committed")

// Report is one call of a benchmark.
type Report struct {
	Benchmark string    `json:"benchmark"`
	Started   time.Time `json:"started"`
	Settings  Settings  `json:"settings"`
	Hardware  Hardware  `json:"hardware"`
	Notes     []string  `json:"notes,omitempty"`
	Runs      []Run     `json:"runs"`
	Checks    []Check   `json:"checks"`
	// Error says why it ended early, in which case runs and checks may be missing.
	Error string `json:"error,omitempty"`
}

// Settings is what was asked for.
type Settings struct {
	Database string `json:"database"`
	// Nodes counts those that were running at the start, if the cluster is the user's.
	Nodes      int     `json:"nodes,omitempty"`
	Rows       []int64 `json:"rows,omitempty"`
	Warehouses int     `json:"warehouses,omitempty"`
	Isolation  string  `json:"isolation"`
	Clients    int     `json:"clients"`
	// Rate is zero if it was taken from the peak.
	Rate    float64 `json:"rate,omitempty"`
	Seconds float64 `json:"duration_seconds"`
}

// Run is one timeline, with what was worked out from it.
type Run struct {
	Name    string  `json:"name"`
	Figures Figures `json:"figures,omitempty"`
	drive.Result
	Shares []Shares `json:"shares,omitempty"`
}

// Shares is the load of each node at one time.
type Shares struct {
	At    float64            `json:"at_seconds"`
	Loads map[string]float64 `json:"loads"`
	// Imbalance is the greatest load over the mean, or zero if there is no load.
	Imbalance float64 `json:"imbalance"`
}

// A Unit writes a value for a reader.
type Unit func(float64) string

// The units of figures.
var (
	Count   Unit = render.Whole
	Seconds Unit = render.Seconds
	Bytes   Unit = func(x float64) string { return humanize.Bytes(uint64(x)) }
	Times   Unit = func(x float64) string { return fmt.Sprintf("%.2f×", x) }
	Percent Unit = func(x float64) string { return fmt.Sprintf("%.1f%%", 100*x) }
)

// Figure is one number. Programs know it by its key, and readers by its label.
type Figure struct {
	Key, Label string
	Value      float64
	unit       Unit
}

// Text returns the value with its unit.
func (f Figure) Text() string { return f.unit(f.Value) }

// Figures is an object in JSON.
type Figures []Figure

// Add appends a figure.
func (f *Figures) Add(key, label string, value float64, unit Unit) {
	*f = append(*f, Figure{key, label, value, unit})
}

// AddRatio appends a over b, unless b is zero.
func (f *Figures) AddRatio(key, label string, a, b float64, unit Unit) {
	if b != 0 {
		f.Add(key, label, a/b, unit)
	}
}

// Values returns each value by its key.
func (f Figures) Values() map[string]float64 {
	values := map[string]float64{}
	for _, figure := range f {
		values[figure.Key] = figure.Value
	}
	return values
}

// MarshalJSON implements json.Marshaler.
func (f Figures) MarshalJSON() ([]byte, error) { return json.Marshal(f.Values()) }

// Check is one comparison of the data with what it must be.
type Check struct {
	Name     string `json:"name"`
	Expected string `json:"expected"`
	Found    string `json:"found"`
	OK       bool   `json:"ok"`
}

// Between checks a count that is known within bounds, as it is after commits whose outcome is unknown.
func Between(name string, least, most, found int64) Check {
	expected := strconv.FormatInt(least, 10)
	if most != least {
		expected += fmt.Sprint(" to ", most)
	}
	return Check{name, expected, strconv.FormatInt(found, 10), least <= found && found <= most}
}

// None checks that nothing was counted.
func None(name string, found int64) Check { return Between(name, 0, 0, found) }

// Verdict returns [ErrMismatch], with the names, if any of the checks has failed.
func Verdict(checks []Check) error {
	var failed []string
	for _, c := range checks {
		if !c.OK {
			failed = append(failed, c.Name)
		}
	}
	if len(failed) == 0 {
		return nil
	}
	return fmt.Errorf("%w (%s); this is a fault in KiVi, please report it", ErrMismatch, strings.Join(failed, "; "))
}

// Hardware describes the machine that offered the load.
type Hardware struct {
	Processor string `json:"processor,omitempty"`
	Cores     int    `json:"cores"`
	// MemoryBytes is known only on Linux.
	MemoryBytes int64  `json:"memory_bytes,omitempty"`
	System      string `json:"system"`
	Go          string `json:"go"`
	// ClientsOnly says that the nodes were the user's, and may have run on other machines.
	ClientsOnly bool `json:"clients_only,omitempty"`
}

// ThisMachine describes the machine that the process runs on.
func ThisMachine() Hardware {
	h := Hardware{Processor: cpuid.CPU.BrandName, Cores: runtime.GOMAXPROCS(0), System: runtime.GOOS + "/" + runtime.GOARCH, Go: runtime.Version()}
	text, _ := os.ReadFile("/proc/meminfo")
	if match := regexp.MustCompile(`MemTotal:\s*(\d+) kB`).FindSubmatch(text); match != nil {
		kib, _ := strconv.ParseInt(string(match[1]), 10, 64)
		h.MemoryBytes = kib << 10
	}
	return h
}
