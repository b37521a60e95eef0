package structure

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

const module = "github.com/kivi-engine/kivi"

// layers lists the packages from the bottom up. Each may import only those of earlier lines.
var layers = []string{
	"internal/base/admission internal/cluster/cgroup internal/base/binread internal/test/browser internal/txn/history internal/disk/overlay internal/test/check internal/base/codec internal/base/errs internal/base/gentle internal/base/loadstats internal/base/rawbytes internal/base/wait internal/test/behaviour internal/test/crash internal/test/sim internal/test/chaos internal/test/fixtures internal/test/structure",
	"internal/cluster/auth internal/base/value internal/disk internal/query/sqlparse",
	"internal/test/manual internal/test/compat internal/base/schema internal/base/escape internal/base/kernel",
	"internal/base/key internal/base/vector internal/disk/block internal/base/fields",
	"internal/base/mvcc",
	"internal/disk/backup internal/base/row internal/disk/column internal/base/arrowconv internal/base/valueset internal/query/group internal/disk/sortedrun internal/disk/tempfile internal/txn/lock lsmcache",
	"internal/base/index",
	"internal/mysql/sqltable internal/base/layout internal/query/expr internal/disk/wal btree",
	"internal/store/lineage",
	"internal/cluster/balance internal/txn/conflict internal/txn/sequencer internal/txn/logger internal/base/backend internal/store/catalog internal/cluster/etcd internal/cluster/memmeta internal/query/aggregate internal/partition",
	"internal/cluster/balancer internal/cluster/leader internal/txn/ownership internal/query/plan internal/cluster/wire split migrate .",
	"internal/mysql/sqlfront operators internal/cluster/status fuzz/internal/script internal/cluster/config internal/tools/render client",
	"internal/mysql/sqlserve internal/tools/chart internal/tools/workload/drive",
	"internal/tools/workload/report internal/tools/importer internal/tools/localnodes fuzz/internal/model fuzz/internal/generator internal/txn",
	"internal/cluster/node",
	"internal/store",
	"engine",
	"server",
	"internal/tools/cli internal/tools/demo fuzz/internal/harness internal/tools/workload/site",
	"internal/tools/workload/ledger internal/tools/workload/tpcc",
	"internal/tools/workload/ycsb internal/tools/workload/reshape internal/tools/workload/elastic",
	"fuzz",
	"cmd/kivi cmd/kivi-sql fuzz/internal/mutate examples/embed examples/move examples/fuzz",
}

// barred has what a package must not link, however indirectly.
var barred = map[string][]string{
	".":              {module + "/btree", module + "/lsmcache", module + "/operators", "github.com/cockroachdb/pebble", "go.etcd.io", "storj.io/drpc"},
	"client":         {module + "/btree", module + "/lsmcache", module + "/operators", "github.com/cockroachdb/pebble", "go.etcd.io", "github.com/prometheus"},
	"lsmcache":       {module + "/internal/disk", module + "/internal/base/layout"},
	"operators":      {module + "/btree", module + "/lsmcache", module + "/internal/disk"},
	"engine":         {"go.etcd.io", "storj.io/drpc", "github.com/prometheus/client_golang/prometheus/promhttp"},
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

func layerOf(name string) int {
	return slices.IndexFunc(layers, func(layer string) bool { return slices.Contains(strings.Fields(layer), name) })
}

func TestImportsPointDown(t *testing.T) {
	for name, imports := range list(t, "Imports") {
		if layerOf(name) < 0 {
			t.Errorf("%s has no layer", name)
			continue
		}
		for _, path := range imports {
			if imported, ok := ours(path); ok && layerOf(imported) >= layerOf(name) {
				t.Errorf("%s imports %s, which is not below it", name, imported)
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
			if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(path, prefix) }) {
				t.Errorf("%s links %s", name, path)
			}
		}
	}
}
