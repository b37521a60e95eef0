package importer

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/engine"
)

func TestLoadOfASparseWideTableHoldsLittle(t *testing.T) {
	const keys, rows = 2000, 16_000
	var content strings.Builder
	for row := range rows {
		fmt.Fprintf(&content, "{\"k%d\":1}\n", row%keys)
	}
	var mostMiB uint64
	measure := func(string, int64, int64) {
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		mostMiB = max(mostMiB, memory.HeapAlloc>>20)
	}
	result, err := File(t.Context(), openDB(t, engine.Options{}), writeFile(t, "f.jsonl", content.String()), Options{Progress: measure})
	if must(t, err); result.Rows != rows || mostMiB > 200 {
		t.Errorf("%d rows were loaded in a heap of %d MiB", result.Rows, mostMiB)
	}
}
