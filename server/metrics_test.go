package server

import (
	"runtime"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/config"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestMetricsFollowTheConventionsOfPrometheus(t *testing.T) {
	s := newTestNode(t, func(s *testNode, _ *limits) { s.options.HTTP = "127.0.0.1:0" })
	check.OK(t, s.put(s.dial(auth.Admin), 2))
	_, text := s.get("/metrics", "")
	problems, err := promlint.New(strings.NewReader(text)).Lint()
	check.OK(t, err)
	check.Equal(t, problems, nil)
	for _, name := range []string{
		"kivi_moved_in_bytes_total", "kivi_moved_in_buffered_versions_total", "kivi_moved_in_repeated_versions_total", `kivi_moved_in_total{what="bytes"}`,
		"kivi_check_refusals_total", `kivi_checks_refused_total{kind="true"}`, `kivi_request_bytes{state="admitted"}`, "kivi_requests_waiting",
	} {
		if !strings.Contains(text, "\n"+name+" ") {
			t.Errorf("the metrics lack %s", name)
		}
	}
}

func TestTheCapacityOfANodeIsItsCPUQuota(t *testing.T) {
	all := float64(runtime.GOMAXPROCS(0))
	for name, c := range map[string]struct{ quota, want float64 }{"half": {0.5, 0.5}, "none": {0, all}, "more than it can use": {all + 1, all}} {
		t.Run(name, func(t *testing.T) {
			s := newTestNode(t, func(s *testNode, _ *limits) {
				s.ctx = config.WithOverride(s.ctx, func(s *config.Settings) { s.Container.Cores = c.quota })
			})
			check.Equal(t, s.cluster.Usage().Capacity(), c.want)
		})
	}
}
