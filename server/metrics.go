package server

import (
	"errors"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
)

// metrics counts a node's calls. Its registry is its own, since a process may run several nodes.
type metrics struct {
	registry                     *prometheus.Registry
	commits, conflicts, failures prometheus.Counter
	commitSeconds                prometheus.Histogram
	callSeconds                  *prometheus.HistogramVec
}

func newMetrics(n *Node) *metrics {
	counter := func(name, help string) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	m := &metrics{
		registry:  prometheus.NewRegistry(),
		commits:   counter("kivi_commits_total", "Transactions that clients have committed through this node."),
		conflicts: counter("kivi_conflicts_total", "Calls of clients that ended in a conflict."),
		failures:  counter("kivi_commit_failures_total", "Commits of clients that failed for another reason than a conflict."),
		commitSeconds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "kivi_commit_seconds", Help: "The time of a commit that succeeded.", Buckets: prometheus.ExponentialBuckets(125e-6, 2, 18),
		}),
		callSeconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "kivi_call_seconds", Help: "The time of a call, from a client or another node.", Buckets: prometheus.ExponentialBuckets(16e-6, 4, 11),
		}, []string{"call"}),
	}
	m.registry.MustRegister(m.commits, m.conflicts, m.failures, m.commitSeconds, m.callSeconds, gauges{n},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) observe(call wire.Call, took time.Duration, err error) {
	m.callSeconds.WithLabelValues(strings.TrimPrefix(call.Name, "/kivi/")).Observe(took.Seconds())
	switch {
	case call.Right == auth.Node:
	case errors.Is(err, errs.ErrConflict):
		m.conflicts.Inc()
	case call.Name != string(wire.Commit):
	case err != nil:
		m.failures.Inc()
	default:
		m.commits.Inc()
		m.commitSeconds.Observe(took.Seconds())
	}
}
