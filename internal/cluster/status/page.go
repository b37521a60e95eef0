// Package status writes a cluster's status page: one read-only HTML document without scripts or outside assets.
package status

import (
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/cluster/balancer"
)

// Facts is what the page shows.
type Facts struct {
	Self   layout.NodeID
	Now    time.Time
	Layout *layout.Layout
	Health backend.Health
	Survey balancer.Survey
	// Lag is how long a new timestamp took to become visible on this node. It is negative if that did not happen in time.
	Lag time.Duration
	// Balancing is nil if the leader did not answer.
	Balancing *backend.Balancing
}

//go:embed page.html
var source string

var page = template.Must(template.New("status").Funcs(template.FuncMap{
	"bytes":  func(n int64) string { return humanize.IBytes(uint64(max(n, 0))) },
	"count":  humanize.Comma,
	"rate":   func(n float64) string { return humanize.Comma(int64(n + 0.5)) },
	"clock":  func(at mvcc.Timestamp) string { return time.Unix(0, int64(at)).UTC().Format(time.TimeOnly) },
	"colour": func(id layout.NodeID) string { return fmt.Sprint("n", (id-1)%8) },
}).Parse(source))

const shownActions = 20

type view struct {
	Facts
	Nodes  []nodeView
	Tables []tableView
	// MoreTables counts the tables that are left out.
	MoreTables int
	Moves      []moveView
	Recent     []backend.BalancerAction
}

type nodeView struct {
	backend.NodeHealth
	// Share is the node's load, as a percentage of the busiest node's.
	Share float64
}

// Write writes the page.
func Write(w io.Writer, f Facts) error {
	v := view{Facts: f}
	busiest := 1.0
	for _, u := range f.Survey {
		busiest = max(busiest, u.Work)
	}
	for _, n := range f.Health.Nodes {
		if n.Usage = f.Survey[n.ID]; n.State != backend.NodeDrained {
			v.Nodes = append(v.Nodes, nodeView{n, 100 * n.Usage.Work / busiest})
		}
	}
	v.Tables, v.Moves = tablesOf(f)
	slices.SortStableFunc(v.Tables, func(a, b tableView) int { return cmp.Compare(b.Work, a.Work) })
	v.MoreTables, v.Tables = max(len(v.Tables)-shownTables, 0), v.Tables[:min(len(v.Tables), shownTables)]
	if f.Balancing != nil {
		v.Recent = slices.Clone(f.Balancing.Recent[max(len(f.Balancing.Recent)-shownActions, 0):])
		slices.Reverse(v.Recent)
	}
	return page.Execute(w, v)
}

// LagText is the lag, for people.
func (v view) LagText() string {
	if v.Lag < 0 {
		return "stalled"
	}
	return fmt.Sprintf("%.2f ms", v.Lag.Seconds()*1000)
}
