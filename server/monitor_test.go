package server

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func (s *testNode) get(path, token string) (status int, body string) {
	scheme := "http://"
	if s.tls != nil {
		scheme = "https://"
	}
	request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, scheme+s.monitors.Addr().String()+path, nil)
	check.OK(s, err)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := (&http.Transport{TLSClientConfig: s.tls, DisableKeepAlives: true}).RoundTrip(request)
	check.OK(s, err)
	text, err := io.ReadAll(response.Body)
	check.OK(s, err)
	check.OK(s, response.Body.Close())
	return response.StatusCode, string(text)
}

func (s *testNode) status(path, token string) int {
	status, _ := s.get(path, token)
	return status
}

func TestMetricsCountWhatClientsDo(t *testing.T) {
	s := newTestNode(t, func(s *testNode, _ *limits) { s.options.HTTP = "127.0.0.1:0" })
	db := s.dial(auth.Admin)
	check.OK(t, s.put(db, 2))
	check.OK(t, s.put(db, 3))
	check.OK(t, s.claim(s.connect(1, auth.Admin), 1))
	check.Is(t, s.claim(s.connect(2, auth.Admin), 1), kivi.ErrConflict)

	status, text := s.get("/metrics", "")
	check.Equal(t, status, http.StatusOK)
	for _, line := range []string{
		"kivi_commits_total 2\n", "kivi_commit_seconds_count 2\n", "kivi_conflicts_total 1\n", `kivi_call_seconds_count{call="txn/Get"} 2`,
		"kivi_transactions_open 2\n", `kivi_nodes{state="up"} 1`, "kivi_leader 1\n", "kivi_serving 1\n", "kivi_failed 0\n",
		`kivi_partitions{role="owner"} 1`, "kivi_partitions_offline 0\n", `kivi_refusals_total{reason="connections"} 0`,
		`kivi_disk_bytes{folder="log"}`, `kivi_cache_bytes{cache="write"}`, "kivi_snapshot_age_seconds", "go_goroutines",
	} {
		if !strings.Contains(text, "\n"+line) {
			t.Errorf("the metrics lack %q", line)
		}
	}
	check.Equal(t, strings.Contains(text, `kivi_disk_bytes{folder="log"} 0`), false)
}

func TestProbesAreOpenAndMetricsNeedAToken(t *testing.T) {
	s := newTestNode(t, func(s *testNode, l *limits) {
		secured(s, l)
		s.options.HTTP = "127.0.0.1:0"
	})
	statuses := func() []int {
		return []int{s.status("/healthz", ""), s.status("/readyz", ""), s.status("/metrics", "wrong"), s.status("/metrics", s.tokens[auth.Read])}
	}
	check.Equal(t, statuses(), []int{http.StatusOK, http.StatusOK, http.StatusUnauthorized, http.StatusOK})
	check.OK(t, s.node.Stop())
	check.Equal(t, statuses(), []int{http.StatusServiceUnavailable, http.StatusServiceUnavailable, http.StatusUnauthorized, http.StatusOK})
}
