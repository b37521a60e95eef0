package main

import (
	"context"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

type balancerCommand struct {
	Action string `arg:"" optional:"" default:"show" enum:"show,pause,resume" help:"show, pause or resume."`
	dbFlag
	jsonFlag
}

func (balancerCommand) Help() string {
	return "It lists the recent actions and the plan, each with its reason. While it is paused it plans without acting.\n\n" +
		examples("kivi balancer --db kivi://127.0.0.1:7420", "kivi balancer pause --db kivi://127.0.0.1:7420")
}

type balancerReport struct {
	Paused bool           `json:"paused"`
	Plan   []actionReport `json:"plan"`
	Recent []actionReport `json:"recent"`
}

type actionReport struct {
	Time    time.Time `json:"time"`
	What    string    `json:"action"`
	Why     string    `json:"reason"`
	Failure string    `json:"failure,omitempty"`
}

func reportsOf(actions []kivi.BalancerAction) []actionReport {
	reports := []actionReport{}
	for _, a := range actions {
		a.Time = a.Time.UTC()
		reports = append(reports, actionReport(a))
	}
	return reports
}

func (f balancerCommand) Run(ctx context.Context, c *console) error {
	return f.readingDB(ctx, func(db *kivi.DB) error {
		if f.Action != "show" {
			if err := db.PauseBalancer(ctx, f.Action == "pause"); err != nil {
				return err
			}
		}
		state, err := db.Balancer(ctx)
		if err != nil {
			return err
		}
		report := balancerReport{state.Paused, reportsOf(state.Plan), reportsOf(state.Recent)}
		if f.JSON {
			return c.printJSON(report)
		}
		return report.print(c)
	})
}

// print gives each action a line, since a table would cut the reasons short.
func (r balancerReport) print(c *console) (err error) {
	say := func(when string, a actionReport) {
		if a.Failure != "" {
			a.Why += "; failed: " + a.Failure
		}
		if err == nil {
			err = c.say("%-8s  %s: %s", when, a.What, a.Why)
		}
	}
	for _, a := range r.Recent {
		say(a.Time.Format(time.TimeOnly), a)
	}
	for _, a := range r.Plan {
		say("planned", a)
	}
	state := "on"
	if r.Paused {
		state = "paused"
	}
	if err != nil {
		return err
	}
	return c.say("The balancer is %s, with %s planned.", state, render.Count(int64(len(r.Plan)), "action"))
}
