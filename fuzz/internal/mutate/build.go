package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

func moduleRoot(ctx context.Context) (string, error) {
	out, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/kivi-engine/kivi").Output()
	if err != nil {
		return "", fmt.Errorf("finding the source: %w; run this inside the module", err)
	}
	return strings.TrimSpace(string(out)), nil
}

// inject returns the text of the bug's file, with the bug in it.
func (b bug) inject(root string) ([]byte, error) {
	text, err := os.ReadFile(filepath.Join(root, b.file))
	if err != nil {
		return nil, err
	}
	if count := strings.Count(string(text), b.right); count != 1 {
		return nil, fmt.Errorf("%s has %q %d times, not once; mend fuzz/internal/mutate/bugs.go", b.file, b.right, count)
	}
	return []byte(strings.Replace(string(text), b.right, b.wrong, 1)), nil
}

// build builds kivi in tempDir. Through an overlay, the compiler reads a mutated copy of each bug's file, so the source is not changed.
func build(ctx context.Context, root, tempDir string, injected ...bug) (program string, err error) {
	replaced := map[string]string{}
	for _, b := range injected {
		text, err := b.inject(root)
		if err != nil {
			return "", err
		}
		path := filepath.Join(tempDir, filepath.Base(b.file))
		if err := os.WriteFile(path, text, 0o600); err != nil {
			return "", err
		}
		replaced[filepath.Join(root, b.file)] = path
	}
	program, overlay := filepath.Join(tempDir, "kivi.exe"), filepath.Join(tempDir, "overlay.json")
	text, err := json.Marshal(map[string]map[string]string{"Replace": replaced})
	if err := errors.Join(err, os.WriteFile(overlay, text, 0o600)); err != nil {
		return "", err
	}
	// Leaving out the symbols halves the time to link.
	out, err := exec.CommandContext(ctx, "go", "build", "-C", root, "-overlay", overlay, "-ldflags", "-s -w", "-o", program, "./cmd/kivi").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building: %w\n%s", err, out)
	}
	return program, nil
}
