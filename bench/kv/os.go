package kv

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strconv"
)

// fetch brings a file into the operating system's cache.
func fetch(file *os.File) error {
	_, err := io.Copy(io.Discard, file)
	return err
}

// eachFile visits a store's files. It skips files that the engine deletes meanwhile, and the lock file, since closing it would release the
// lock.
func eachFile(dir string, visit func(*os.File) error) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	return errors.Join(fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name() == "LOCK" {
			return err
		}
		file, err := root.Open(path)
		if err == nil {
			return errors.Join(visit(file), file.Close())
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	}), root.Close())
}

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
