package server

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

const (
	monitorConnections = 256
	monitorTimeout     = 10 * time.Second
)

// listenForMonitors binds the HTTP port, if one is asked for. It has TLS if the node has.
func (n *Node) listenForMonitors(address string) error {
	if address == "" {
		return nil
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return fmt.Errorf("serving metrics: %w", err)
	}
	n.atClose(func() { _ = listener.Close() })
	n.monitors, n.metrics = netutil.LimitListener(listener, monitorConnections), newMetrics(n)
	if n.certs != nil {
		n.monitors = tls.NewListener(n.monitors, n.certs.Listening())
	}
	return nil
}

// serveMonitors answers for the status page, metrics, health and readiness, and returns the function that ends that.
func (n *Node) serveMonitors() (stop func()) {
	if n.monitors == nil {
		return func() {}
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", n.forReaders(promhttp.HandlerFor(n.metrics.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})))
	mux.Handle("GET /{$}", n.forReaders(&statusPage{Node: n}))
	// These two need no token, so they do not show the cause of a failure.
	mux.Handle("GET /healthz", healthCheck(n.healthy, "the node has failed; see its log, and start it again"))
	mux.Handle("GET /readyz", healthCheck(n.ready, "the node is not serving"))
	server := &http.Server{
		Handler: mux, ReadTimeout: monitorTimeout, WriteTimeout: monitorTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(n.settings.Logger.Handler(), slog.LevelDebug),
	}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		_ = server.Serve(n.monitors)
	}()
	n.settings.Logger.Info("serving metrics", "address", n.monitors.Addr().String(), "tls", n.certs != nil)
	return func() {
		_ = server.Close()
		<-stopped
	}
}

// failure returns why the node takes no commits, if only its operator can change that.
func (n *Node) failure() error { return cmp.Or(n.node.Failure(), n.store.Writable()) }

// healthy reports whether the node needs no restart. A drained node takes no commits either, but is healthy.
func (n *Node) healthy() bool { return n.failure() == nil || n.node.Drained() }

// ready reports whether clients should come to this node.
func (n *Node) ready() bool { return n.failure() == nil && n.node.Serving() }

func healthCheck(passes func() bool, otherwise string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if passes() {
			fmt.Fprintln(w, "ok")
		} else {
			http.Error(w, otherwise, http.StatusServiceUnavailable)
		}
	}
}

// forReaders makes a handler require a token with the read right, if the node has credentials.
func (n *Node) forReaders(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		token, _ := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		if _, password, basic := r.BasicAuth(); basic {
			token = password
		}
		if right, _, _ := n.authenticate(token); right >= auth.Read {
			next.ServeHTTP(w, r)
			return
		}
		w.Header().Set("WWW-Authenticate", "Bearer")
		w.Header().Add("WWW-Authenticate", `Basic realm="KiVi: any name, and a token as the password"`)
		http.Error(w, "this needs a token from kivi credentials, as Authorization: Bearer or as the password", http.StatusUnauthorized)
	}
}
