package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestASecuredCluster(t *testing.T) {
	enter(t)
	t.Setenv("GOMEMLIMIT", "off")
	contains(t, exits(t, exitOK, "certs", "--dir", "certs", "a"), "a new CA")
	check.Equal(t, decode[certsReport](t, "certs", "--dir", "certs", "b,192.0.2.2").Nodes, []string{filepath.Join("certs", "b")})
	contains(t, exits(t, exitFailure, "certs", "--dir", "certs", "a"), "exists")
	exits(t, exitOK, "credentials", "add", "root", "--right", "admin", "--file", "credentials", "-o", "root.token")

	first := serve(t, "--dir", t.TempDir(), "--certs", "certs/a", "--credentials", "credentials", "--log-format", "json")
	second := serve(t, "--dir", t.TempDir(), "--certs", "certs/b", "--credentials", "credentials", "--join", first)
	t.Setenv("KIVI_DB", scheme+second)
	contains(t, exits(t, exitFailure, "tables"), "needs TLS", "--ca")
	t.Setenv("KIVI_CA", "certs/ca.crt")
	contains(t, exits(t, exitFailure, "tables"), "needs a token")

	exits(t, exitOK, "import", "orders.csv", "--token-file", "root.token")
	token := strings.TrimSpace(exits(t, exitOK, "credentials", "add", "viewer", "--right", "read", "--file", "credentials"))
	t.Setenv("KIVI_TOKEN", token)
	contains(t, exits(t, exitOK, "query", "SELECT count(*) FROM orders"), "4")
	contains(t, exits(t, exitOK, "backup", "nightly"), "1 table")
	contains(t, exits(t, exitFailure, "import", "orders.csv", "--append"), "write right")
	contains(t, exits(t, exitFailure, "compact"), "admin right")
	contains(t, exits(t, exitOK, "nodes"), first, second, "leader")
	check.Equal(t, len(decode[clusterReport](t, "nodes").Nodes), 2)
	check.Equal(t, decode[[]credentialReport](t, "credentials", "list", "--file", "credentials"),
		[]credentialReport{{Name: "root", Right: "admin"}, {Name: "viewer", Right: "read"}})

	stored, err := os.ReadFile("credentials")
	check.OK(t, err)
	for _, text := range []string{
		string(stored),
		exits(t, exitFailure, "tables", "--token-file", token),
		exits(t, exitUsage, "tables", token),
		exits(t, exitUsage, "tables", "--db", scheme+token+"@"+first),
		exits(t, exitFailure, "tables", "--ca", ""),
	} {
		if strings.Contains(text, token) {
			t.Errorf("the token shows in: %s", text)
		}
	}
}

func TestNodesSaysWhatIsLacking(t *testing.T) {
	up, down := kivi.Node{ID: 1, Address: "a:1", State: "up"}, kivi.Node{ID: 2, Address: "b:1", State: "down"}
	check.Equal(t, problemsOf(kivi.NodesReport{Nodes: []kivi.Node{up}, Replicas: 1}), []string{})
	contains(t, fmt.Sprint(problemsOf(kivi.NodesReport{Nodes: []kivi.Node{up}, Replicas: 3})), "short of nodes", "needs 3", "has 1")
	contains(t, fmt.Sprint(problemsOf(kivi.NodesReport{Nodes: []kivi.Node{up, down}, Replicas: 2, Short: 5, Offline: 1})),
		"Offline: 1 partition,", "Node 2 at b:1 is down", "Short of copies: 5 partitions")
	enter(t)
	exits(t, exitOK, "import", "orders.csv")
	contains(t, exits(t, exitOK, "nodes"), "embedded", "Every node is up")
}
