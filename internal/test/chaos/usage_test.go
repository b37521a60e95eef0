//go:build unix

package chaos

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"syscall"
)

// Usage is what a process holds, in the order of measures.
type Usage [len(measures)]float64

const mebibyte = 1 << 20

// measures names the parts of a Usage. A rise within the slack is noise.
var measures = [...]struct {
	name  string
	slack float64
}{{"heap MiB", 1}, {"RSS MiB", 8}, {"goroutines", 5}, {"files", 4}, {"disk MiB", 1}}

// Probe says which directory is a process's own, and how the names of its profiles begin.
type Probe struct{ Dir, Profiles string }

// Measure needs no node, so the test calls it for its own process too. The profiles say where a leak is.
func (*Child) Measure(p Probe, usage *Usage) error {
	// The second collection empties the pools.
	runtime.GC()
	runtime.GC()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	files, err := openFiles()
	*usage = Usage{
		float64(memory.HeapAlloc) / mebibyte, float64(residentBytes()) / mebibyte,
		float64(runtime.NumGoroutine()), float64(files), float64(bytesIn(p.Dir)) / mebibyte,
	}
	if err != nil || p.Profiles == "" {
		return err
	}
	return errors.Join(writeProfile(p.Profiles, "heap"), writeProfile(p.Profiles, "goroutine"))
}

func writeProfile(prefix, name string) error {
	file, err := os.Create(prefix + "." + name)
	if err != nil {
		return err
	}
	return errors.Join(pprof.Lookup(name).WriteTo(file, 0), file.Close())
}

// openFiles counts sockets and pipes too.
func openFiles() (int, error) {
	dir, err := os.Open("/dev/fd")
	if err != nil {
		return 0, err
	}
	names, err := dir.Readdirnames(0)
	return len(names), errors.Join(err, dir.Close())
}

// residentBytes is zero where there is no /proc.
func residentBytes() int {
	var size, resident int
	text, _ := os.ReadFile("/proc/self/statm")
	_, _ = fmt.Sscan(string(text), &size, &resident)
	return resident * os.Getpagesize()
}

// bytesIn counts blocks, since etcd has a sparse file. It passes over the files that are deleted while it counts.
func bytesIn(dir string) (total int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			total += info.Sys().(*syscall.Stat_t).Blocks * 512
		}
		return nil
	})
	return total
}
