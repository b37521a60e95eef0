//go:build unix

package chaos

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

const logBytes = 4 << 20

// logFile keeps the end of a log: once it has logBytes, it replaces the file whose name ends in ".old". It has one writer at a time.
type logFile struct {
	file *os.File
	size int
}

func createLog(path string) (*logFile, error) {
	file, err := os.Create(path)
	return &logFile{file: file}, err
}

func (l *logFile) Write(b []byte) (_ int, err error) {
	if path := l.file.Name(); l.size >= logBytes {
		if err := errors.Join(l.file.Close(), os.Rename(path, path+".old")); err != nil {
			return 0, err
		}
		if l.file, err = os.Create(path); err != nil {
			return 0, err
		}
		l.size = 0
	}
	l.size += len(b)
	return l.file.Write(b)
}

func (l *logFile) Close() error { return l.file.Close() }

func TestALogKeepsOnlyItsEnd(t *testing.T) {
	dir := t.TempDir()
	log, err := createLog(filepath.Join(dir, "log"))
	check.OK(t, err)
	for _, text := range []string{strings.Repeat("a", logBytes), strings.Repeat("b", logBytes), "the ", "end"} {
		_, err := log.Write([]byte(text))
		check.OK(t, err)
	}
	check.OK(t, log.Close())
	end, err := os.ReadFile(filepath.Join(dir, "log"))
	check.OK(t, err)
	check.Equal(t, string(end), "the end")
	old, err := os.ReadFile(filepath.Join(dir, "log.old"))
	check.OK(t, err)
	check.Equal(t, string(old) == strings.Repeat("b", logBytes), true)
}
