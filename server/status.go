package server

import (
	"bytes"
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/kivi-engine/kivi/internal/cluster/status"
)

const (
	// statusTime bounds each question behind the status page, and statusAge is how long one page serves all who ask.
	statusTime = 2 * time.Second
	statusAge  = 500 * time.Millisecond
)

// statusPage caches the page, so that many browsers cost the cluster no more than one does.
type statusPage struct {
	*Node
	mu   sync.Mutex
	page []byte
	made time.Time
}

func (p *statusPage) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	page, err := p.current()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = w.Write(page)
}

func (p *statusPage) current() ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if time.Since(p.made) > statusAge {
		var page bytes.Buffer
		if err := status.Write(&page, p.facts()); err != nil {
			return nil, err
		}
		p.page, p.made = page.Bytes(), time.Now()
	}
	return p.page, nil
}

// facts gathers whatever can be learnt in time, since the page is needed most when the cluster is in trouble.
func (p *statusPage) facts() status.Facts {
	ctx, cancel := context.WithTimeout(p.closing, statusTime)
	defer cancel()
	f := status.Facts{Self: p.cluster.self, Now: p.settings.Now(), Health: p.node.LocalHealth(), Lag: -1}
	var asking sync.WaitGroup
	asking.Go(func() { f.Layout, f.Survey = p.node.Survey(ctx) })
	asking.Go(func() {
		if lag, err := p.node.Lag(ctx); err == nil {
			f.Lag = lag
		}
		if state, err := p.node.Balancing(ctx); err == nil {
			f.Balancing = &state
		}
	})
	asking.Wait()
	return f
}
