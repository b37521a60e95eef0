package structure

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/check"
)

const module = "github.com/kivi-engine/kivi"

// layers lists the packages from the bottom up. Each may import only those of earlier lines.
var layers = []string{
	"internal/admit internal/container internal/binread internal/browser internal/history internal/overlay internal/check internal/codec internal/fault internal/gentle internal/heat internal/rawbytes internal/retry internal/behaviour internal/crash internal/sim internal/faults internal/fixtures internal/structure",
	"internal/secure internal/value internal/disk internal/sqlparse",
	"internal/manual internal/promise internal/schema internal/escape internal/kernel",
	"internal/key internal/vector internal/block internal/fields",
	"internal/mvcc",
	"internal/archive internal/row internal/column internal/arrowconv internal/valueset internal/group internal/spill internal/scratch internal/lock internal/lsmcache",
	"internal/index",
	"internal/sqltable internal/layout internal/expr internal/wal internal/btree",
	"internal/lineage",
	"internal/balance internal/conflict internal/hub internal/logger internal/backend internal/catalog internal/meta internal/memmeta internal/aggregate internal/stack",
	"internal/elastic internal/lead internal/owned internal/plan internal/wire internal/split internal/migrate .",
	"internal/sqlfront internal/operators internal/status internal/script internal/setup internal/render client",
	"internal/sqlserve internal/chart internal/bench/drive",
	"internal/bench/report internal/ingest internal/localnodes internal/model internal/scenario internal/txn",
	"internal/node",
	"internal/store",
	"engine",
	"server",
	"internal/cli internal/demo internal/rig internal/bench/site",
	"internal/bench/ledger internal/bench/tpcc",
	"internal/bench/ycsb internal/bench/reshape internal/bench/elastic",
	"fuzz",
	"cmd/kivi cmd/kivi-sql internal/plant examples/embed examples/move examples/fuzz",
}

// barred has what a package must not link, however indirectly.
var barred = map[string][]string{
	".":                  {module + "/internal/btree", module + "/internal/lsmcache", module + "/internal/operators", "github.com/cockroachdb/pebble", "go.etcd.io", "storj.io/drpc"},
	"client":             {module + "/internal/btree", module + "/internal/lsmcache", module + "/internal/operators", "github.com/cockroachdb/pebble", "go.etcd.io", "github.com/prometheus"},
	"internal/lsmcache":  {module + "/internal/disk", module + "/internal/layout"},
	"internal/operators": {module + "/internal/btree", module + "/internal/lsmcache", module + "/internal/disk"},
	"engine":             {"go.etcd.io", "storj.io/drpc", "github.com/prometheus/client_golang/prometheus/promhttp"},
	"cmd/kivi":           {"github.com/duckdb", "github.com/dgraph-io", "github.com/dolthub"},
	"examples/embed":     {"go.etcd.io", "github.com/dolthub"},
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
			if path == "unsafe" && name != "internal/rawbytes" {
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
