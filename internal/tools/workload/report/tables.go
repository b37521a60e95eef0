package report

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/tools/render"
	"github.com/kivi-engine/kivi/internal/tools/workload/drive"
)

// A table is the same in a terminal and on a page.
type table struct {
	Headings []render.Heading
	Rows     [][]string
}

// newTable takes the names of the columns as render.Headings does.
func newTable(names ...string) table { return table{Headings: render.Headings(names...)} }

func (t *table) add(cells ...string) { t.Rows = append(t.Rows, cells) }

func (r Run) phaseTable() table {
	t := newTable("phase", ">took", ">txns", ">txns/s", ">p50", ">p99", ">max", ">aborts", ">failed")
	add := func(name string, p drive.Phase) {
		t.add(name, Seconds(p.Seconds), humanize.Comma(p.Transactions), Count(p.PerSecond),
			Seconds(p.P50), Seconds(p.P99), Seconds(p.Max), humanize.Comma(p.Aborts), humanize.Comma(p.Failed))
	}
	for _, p := range r.Phases {
		add(p.Name, p)
		for _, kind := range p.Kinds {
			add("· "+kind.Name, kind)
		}
	}
	return t
}

// eventTable has the events that need more than a mark.
func (r Run) eventTable() table {
	t := newTable(">at", "event", "detail")
	for _, e := range r.Events {
		if e.Detail != "" {
			t.add(fmt.Sprintf("%.1f s", e.From), e.Name, e.Detail)
		}
	}
	return t
}

func (r *Report) warnings() []string {
	if r.Error == "" {
		return nil
	}
	return []string{"The benchmark ended early, so not all of its data was checked: " + r.Error}
}

func (r Run) warnings() (lines []string) {
	if failed := r.Failed(); failed > 0 {
		line := render.Count(failed, "transaction") + " failed"
		if r.FailedInRehearsal > 0 {
			line += fmt.Sprintf(", %s of them in a warm-up or in the search for the peak", humanize.Comma(r.FailedInRehearsal))
		}
		lines = append(lines, line+". The first: "+r.FirstFailure)
	}
	var served int64
	for _, p := range r.Phases {
		served += p.Transactions
	}
	// A few are always on their way.
	if r.Unserved > served/100 {
		lines = append(lines, fmt.Sprintf("The load fell behind: %s had not begun when it ended.", render.Count(r.Unserved, "due transaction")))
	}
	return lines
}

func checkTable(checks []Check) table {
	t := newTable("check", ">expected", ">found", "result")
	for _, c := range checks {
		result := "ok"
		if !c.OK {
			result = "DIFFERS"
		}
		t.add(c.Name, c.Expected, c.Found, result)
	}
	return t
}

// A fact is a setting, or a part of the hardware.
type fact struct{ Name, Value string }

func (s Settings) facts() []fact {
	facts := []fact{{"Database", s.Database}}
	if s.Nodes > 0 {
		facts = append(facts, fact{"Nodes", fmt.Sprint(s.Nodes, " at the start")})
	}
	var sizes []string
	for _, rows := range s.Rows {
		sizes = append(sizes, humanize.Comma(rows))
	}
	if sizes != nil {
		facts = append(facts, fact{"Rows", strings.Join(sizes, "; ")})
	}
	if s.Warehouses > 0 {
		facts = append(facts, fact{"Warehouses", fmt.Sprint(s.Warehouses)})
	}
	rate := "from the measured peak"
	if s.Rate > 0 {
		rate = humanize.Commaf(s.Rate) + " a second"
	}
	return append(facts, fact{"Isolation", s.Isolation}, fact{"Clients", fmt.Sprint(s.Clients)}, fact{"Rate", rate}, fact{"Duration", Seconds(s.Seconds)})
}

func (h Hardware) facts() (facts []fact) {
	if h.ClientsOnly {
		facts = append(facts, fact{"Machine", "that of the clients; the nodes may run on others"})
	}
	facts = append(facts, fact{"Processor", strings.TrimSuffix(render.Count(int64(h.Cores), "core")+", "+h.Processor, ", ")})
	if h.MemoryBytes > 0 {
		facts = append(facts, fact{"Memory", humanize.IBytes(uint64(h.MemoryBytes))})
	}
	return append(facts, fact{"System", h.System + ", " + h.Go})
}
