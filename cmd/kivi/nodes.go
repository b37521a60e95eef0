package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type nodesCommand struct {
	dbFlag
	jsonFlag
}

func (nodesCommand) Help() string {
	return "It says below the table if the cluster is short of nodes or of copies.\n\n" + examples("kivi nodes --db kivi://127.0.0.1:7420")
}

type clusterReport struct {
	Nodes    []nodeReport `json:"nodes"`
	Replicas int          `json:"replicas"`
	Short    int          `json:"short"`
	Offline  int          `json:"offline"`
	Problems []string     `json:"problems"`
}

type nodeReport struct {
	ID         int     `json:"id"`
	Address    string  `json:"address"`
	State      string  `json:"state"`
	Leader     bool    `json:"leader"`
	Voter      bool    `json:"voter"`
	Partitions int     `json:"partitions"`
	Replicas   int     `json:"replicas"`
	Clients    int     `json:"clients"`
	Load       float64 `json:"load"`
	CPU        float64 `json:"cpu"`
}

func (f nodesCommand) Run(ctx context.Context, c *console) error {
	return f.readingDB(ctx, func(db *kivi.DB) error {
		cluster, err := db.Nodes(ctx)
		if err != nil {
			return err
		}
		report := clusterReport{Replicas: cluster.Replicas, Short: cluster.Short, Offline: cluster.Offline, Problems: problemsOf(cluster)}
		for _, n := range cluster.Nodes {
			report.Nodes = append(report.Nodes, nodeReport{n.ID, n.Address, n.State, n.Leader, n.Voter, n.Partitions, n.Replicas, n.Clients, n.Load, n.CPU})
		}
		if f.JSON {
			return c.printJSON(report)
		}
		return report.print(c)
	})
}

func (r clusterReport) print(c *console) error {
	grid := render.NewGrid(c.stdout, render.Headings(">id", "address", "state", "roles", ">partitions", ">replicas", ">clients", ">load", ">cpu")...)
	for _, n := range r.Nodes {
		var roles []string
		if n.Leader {
			roles = append(roles, "leader")
		}
		if n.Voter {
			roles = append(roles, "voter")
		}
		nowhere := "replaced"
		if len(r.Nodes) == 1 {
			nowhere = "embedded"
		}
		grid.Add(fmt.Sprint(n.ID), cmp.Or(n.Address, nowhere), n.State, strings.Join(roles, ", "), fmt.Sprint(n.Partitions), fmt.Sprint(n.Replicas),
			fmt.Sprint(n.Clients), fmt.Sprintf("%.0f", n.Load), fmt.Sprintf("%.2f", n.CPU))
	}
	if err := grid.Flush(); err != nil {
		return err
	}
	if len(r.Problems) == 0 {
		return c.say("Every node is up, and each partition is on %s.", render.Count(int64(r.Replicas), "node"))
	}
	return c.say("%s", strings.Join(r.Problems, " "))
}

// problemsOf returns what an operator must see to, as sentences, the worst first.
func problemsOf(cluster kivi.NodesReport) []string {
	problems := []string{}
	add := func(format string, args ...any) { problems = append(problems, fmt.Sprintf(format, args...)) }
	if len(cluster.Nodes) == 0 {
		return append(problems, "The node has not reached the cluster's metadata yet; see its log.")
	}
	if cluster.Offline > 0 {
		add("Offline: %s, with no copy on a node that is up.", render.Count(int64(cluster.Offline), "partition"))
	}
	up := 0
	for _, n := range cluster.Nodes {
		switch {
		case n.State == string(backend.NodeUp):
			up++
		case n.State == string(backend.NodeDrained):
		case n.Address == "":
			add("Node %d is %s, and another has taken its address.", n.ID, n.State)
		default:
			add("Node %d at %s is %s.", n.ID, n.Address, n.State)
		}
	}
	if up < cluster.Replicas {
		add("The cluster is short of nodes: it needs %d for its replicas, and has %d up.", cluster.Replicas, up)
	}
	if cluster.Short > 0 {
		add("Short of copies: %s, on fewer than %d nodes that are up.", render.Count(int64(cluster.Short), "partition"), cluster.Replicas)
	}
	return problems
}

type drainCommand struct {
	Node string `arg:"" name:"ADDR" help:"The node's address or id, as kivi nodes shows it."`
	dbFlag
	jsonFlag
}

func (drainCommand) Help() string {
	return "Its partitions, conflict buckets, logs, clients and roles go to the other nodes, while transactions go on. Ctrl-C cancels the drain.\n\n" +
		examples("kivi drain 127.0.0.1:7421 --db kivi://127.0.0.1:7420")
}

type drainReport struct {
	Seconds  float64  `json:"seconds"`
	Problems []string `json:"problems"`
}

func (f drainCommand) Run(ctx context.Context, c *console) error {
	return f.readingDB(ctx, func(db *kivi.DB) error {
		start, address := time.Now(), strings.TrimPrefix(f.Node, scheme)
		if err := db.Drain(ctx, address); err != nil {
			return err
		}
		took := time.Since(start)
		cluster, err := db.Nodes(ctx)
		if err != nil {
			return err
		}
		if f.JSON {
			return c.printJSON(drainReport{took.Seconds(), problemsOf(cluster)})
		}
		c.notify(problemsOf(cluster))
		return c.say("Drained %s in %s. It can be switched off.", address, render.Duration(took))
	})
}
