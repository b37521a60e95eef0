package server

import (
	"html"
	"net/http"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/browser"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// markup would add an element to the page if it were not kept as text.
const markup = `"><img src=x onerror='document.title=1'>`

func TestTheStatusPageShowsNamesAndKeysAsText(t *testing.T) {
	s := newTestNode(t, func(s *testNode, _ *limits) { s.options.HTTP = "127.0.0.1:0" })
	check.OK(t, s.db.CreateTable(s.ctx, kivi.Schema{Name: markup, Columns: []kivi.Column{{Name: "k", Type: kivi.String}}, Key: []string{"k"}}))
	for _, k := range []string{"<b>a", "<b>b"} {
		check.OK(t, s.db.Update(s.ctx, func(tx *kivi.Txn) error { return tx.Put(markup, k) }))
	}
	partitions, err := s.db.Partitions(s.ctx, markup)
	check.OK(t, err)
	check.OK(t, s.db.Split(s.ctx, partitions[0].ID))

	status, source := s.get("/", "")
	check.Equal(t, status, http.StatusOK)
	pages := []string{source}
	if _, ok := browser.Find(); ok {
		dom, err := browser.DOM(s.ctx, "http://"+s.monitors.Addr().String())
		check.OK(t, err)
		pages = append(pages, dom)
	}
	for _, page := range pages {
		for _, text := range []string{"<bdi>" + markup + "</bdi>", `<bdi>("<b>b")</bdi>`, s.Addr(), "2 partitions", "placed by a user", "KiVi, node 1"} {
			if !strings.Contains(html.UnescapeString(page), text) {
				t.Errorf("%q is missing from:\n%s", text, page)
			}
		}
		for _, tag := range []string{"<img", "<script", `<bdi>("<b>`, "http://", "https://"} {
			if strings.Contains(page, tag) {
				t.Errorf("the page has %q", tag)
			}
		}
	}
}

func TestTheStatusPageNeedsATokenAndOnlyReads(t *testing.T) {
	s := newTestNode(t, func(s *testNode, l *limits) {
		secured(s, l)
		s.options.HTTP = "127.0.0.1:0"
	})
	asBrowser := func(method, password string) int {
		request, err := http.NewRequestWithContext(s.ctx, method, "https://"+s.monitors.Addr().String(), nil)
		check.OK(t, err)
		request.SetBasicAuth("anybody", password)
		response, err := (&http.Transport{TLSClientConfig: s.tls, DisableKeepAlives: true}).RoundTrip(request)
		check.OK(t, err)
		check.OK(t, response.Body.Close())
		return response.StatusCode
	}
	check.Equal(t, s.status("/", ""), http.StatusUnauthorized)
	check.Equal(t, asBrowser(http.MethodGet, "wrong"), http.StatusUnauthorized)
	check.Equal(t, asBrowser(http.MethodGet, s.tokens[auth.Read]), http.StatusOK)
	check.Equal(t, asBrowser(http.MethodPost, s.tokens[auth.Admin]), http.StatusMethodNotAllowed)
	check.OK(t, s.node.Stop())
	check.Equal(t, s.status("/", s.tokens[auth.Read]), http.StatusOK)
}
