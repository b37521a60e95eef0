package structure

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

const module = "github.com/kivi-engine/kivi"

// groups is the architecture, from the bottom up. A folder stands for the packages in and below it. Each
// may import those of its own group and of earlier ones. Tests may import anything.
var groups = []struct{ folders, job string }{
	{"internal/base", "values and descriptions, with no I/O"},
	{"internal/disk", "bytes in files"},
	{"btree lsmcache", "the multiversion tree, and its write cache"},
	{"internal/query", "from text to a plan"},
	{"operators", "running a plan on column batches"},
	{"internal/partition", "caches on a tree, read as one"},
	{"split migrate", "the protocols that split, merge and move partitions"},
	{"internal/store", "a node's directory"},
	{"internal/txn", "transactions"},
	{".", "the API"},
	{"internal/cluster", "nodes, and what is between them"},
	{"engine server client sqldriver", "the ways in"},
	{"internal/mysql", "the MySQL front"},
	{"fuzz", "the fuzzer"},
	{"internal/tools", "what the commands do"},
	{"cmd examples", "programs"},
	{"internal/test", "suites that span packages, and their support"},
}

// parts are at the top level to be read. They are not offered to other programs, so compat/ does not list them.
var parts = []string{"btree", "lsmcache", "operators", "split", "migrate"}

// barred has the packages of the module, and the libraries, that a package must not link however indirectly.
var barred = map[string][]string{
	".":              {"btree", "lsmcache", "operators", "github.com/cockroachdb/pebble", "go.etcd.io", "storj.io/drpc"},
	"client":         {"btree", "lsmcache", "operators", "github.com/cockroachdb/pebble", "go.etcd.io", "github.com/prometheus"},
	"lsmcache":       {"internal/disk", "internal/base/layout"},
	"operators":      {"btree", "lsmcache", "internal/disk"},
	"engine":         {"go.etcd.io", "storj.io/drpc", "github.com/prometheus/client_golang/prometheus/promhttp"},
	"sqldriver":      {"go.etcd.io", "github.com/dolthub"},
	"cmd/kivi":       {"github.com/duckdb", "github.com/dgraph-io", "github.com/dolthub"},
	"examples/embed": {"go.etcd.io", "github.com/dolthub"},
}

// list maps each package of the module to one field of go list.
func list(t *testing.T, field string) map[string][]string {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-tags", "gms_pure_go", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, module+"/...").Output()
	check.OK(t, err)
	packages := map[string][]string{}
	for line := range strings.Lines(string(out)) {
		words := strings.Fields(line)
		name, _ := ours(words[0])
		packages[name] = words[1:]
	}
	return packages
}

func ours(path string) (name string, ok bool) {
	if path == module {
		return ".", true
	}
	return strings.CutPrefix(path, module+"/")
}

// groupOf returns the position in groups of a package of the module, or -1.
func groupOf(name string) int {
	for i, group := range groups {
		for folder := range strings.FieldsSeq(group.folders) {
			if name == folder || strings.HasPrefix(name, folder+"/") {
				return i
			}
		}
	}
	return -1
}

func TestImportsFollowTheOrderOfTheGroups(t *testing.T) {
	for name, imports := range list(t, "Imports") {
		group := groupOf(name)
		if group < 0 {
			t.Errorf("%s is in no group", name)
			continue
		}
		for _, path := range imports {
			if imported, ok := ours(path); ok && groupOf(imported) > group {
				t.Errorf("%s (%s) imports %s (%s), which comes later", name, groups[group].job, imported, groups[groupOf(imported)].job)
			}
			if path == "unsafe" && name != "internal/base/rawbytes" {
				t.Errorf("%s imports unsafe", name)
			}
		}
	}
}

func TestProgramsLinkOnlyWhatTheyUse(t *testing.T) {
	linked := list(t, "Deps")
	for name, prefixes := range barred {
		if len(linked[name]) == 0 {
			t.Errorf("there is no package %s", name)
		}
		for _, path := range linked[name] {
			own, isOurs := ours(path)
			if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(path, prefix) || isOurs && own == prefix }) {
				t.Errorf("%s links %s", name, path)
			}
		}
	}
}
