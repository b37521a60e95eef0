package report

import (
	"os"
	"regexp"
	"runtime"
	"strconv"

	"github.com/klauspost/cpuid/v2"
)

// Hardware describes the machine that offered the load.
type Hardware struct {
	Processor string `json:"processor,omitempty"`
	Cores     int    `json:"cores"`
	// MemoryBytes is known only on Linux.
	MemoryBytes int64  `json:"memory_bytes,omitempty"`
	System      string `json:"system"`
	Go          string `json:"go"`
	// ClientsOnly says that the nodes were the user's, and may have run on other machines.
	ClientsOnly bool `json:"clients_only,omitempty"`
}

// ThisMachine describes the one that the process runs on.
func ThisMachine() Hardware {
	h := Hardware{Processor: cpuid.CPU.BrandName, Cores: runtime.GOMAXPROCS(0), System: runtime.GOOS + "/" + runtime.GOARCH, Go: runtime.Version()}
	text, _ := os.ReadFile("/proc/meminfo")
	if match := regexp.MustCompile(`MemTotal:\s*(\d+) kB`).FindSubmatch(text); match != nil {
		kib, _ := strconv.ParseInt(string(match[1]), 10, 64)
		h.MemoryBytes = kib << 10
	}
	return h
}
