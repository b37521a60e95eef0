package main

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/kivi-engine/kivi/internal/tools/render"
)

const historyEntries = 1000

// A history holds whole statements, the oldest first. It is saved to a file if possible, and the prompt works without the file too.
type history struct {
	path    string
	entries []string
}

func loadHistory() *history {
	home, err := os.UserHomeDir()
	if err != nil {
		return &history{}
	}
	h := &history{path: filepath.Join(home, ".kivi_history")}
	saved, _ := os.ReadFile(h.path)
	for line := range strings.Lines(string(saved)) {
		h.entries = append(h.entries, render.Escape(strings.TrimRight(line, "\r\n")))
	}
	if len(h.entries) > 2*historyEntries {
		h.entries = h.entries[len(h.entries)-historyEntries:]
		_ = os.WriteFile(h.path, []byte(strings.Join(h.entries, "\n")+"\n"), 0o600)
	}
	return h
}

// record adds a statement as one line. It appends to the file, which other prompts may share.
func (h *history) record(statement string) {
	entry := strings.ReplaceAll(strings.TrimSuffix(statement, ";"), "\n", " ") + ";"
	if commandIn(statement) == "exit" || h.Len() > 0 && h.At(0) == entry {
		return
	}
	h.entries = append(h.entries, entry)
	if f, err := os.OpenFile(h.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600); err == nil {
		_, _ = f.WriteString(entry + "\n")
		_ = f.Close()
	}
}

// Add ignores the editor's lines, which may each be a part of a statement.
func (*history) Add(string) {}

func (h *history) Len() int { return len(h.entries) }

func (h *history) At(age int) string { return h.entries[len(h.entries)-1-age] }
