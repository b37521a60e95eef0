package kv

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
)

// writtenBytes returns what the process has caused to be written to the disk.
func writtenBytes() (int64, error) { return procNumber("io", "write_bytes") }

func peakMiB() (float64, error) {
	kib, err := procNumber("status", "VmHWM")
	return float64(kib) / 1024, err
}

func procNumber(file, name string) (int64, error) {
	text, err := os.ReadFile("/proc/self/" + file)
	if err != nil {
		return 0, fmt.Errorf("the key-value work needs Linux: %w", err)
	}
	match := regexp.MustCompile(`(?m)^` + name + `:\s*(\d+)`).FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("/proc/self/%s has no %s", file, name)
	}
	return strconv.ParseInt(string(match[1]), 10, 64)
}
