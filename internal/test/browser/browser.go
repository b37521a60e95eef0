// Package browser shows a page to headless Chromium, for the tests of the pages that KiVi writes.
package browser

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// Find returns the path of Chromium, if it is on PATH.
func Find() (path string, ok bool) {
	for _, name := range []string{"chromium", "chromium-browser"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, true
		}
	}
	return "", false
}

// DOM returns the document at url as HTML, once it has loaded and its scripts have run.
func DOM(ctx context.Context, url string) (string, error) {
	dom, err := run(ctx, "--dump-dom", url)
	if err == nil && dom == "" {
		err = fmt.Errorf("chromium could not load %s", url)
	}
	return dom, err
}

// Screenshot saves the page at url as a PNG file, as a window of that size shows it.
func Screenshot(ctx context.Context, url, file string, width, height int) error {
	file, err := filepath.Abs(file)
	if err != nil {
		return err
	}
	if _, err = run(ctx, "--screenshot="+file, fmt.Sprintf("--window-size=%d,%d", width, height), "--hide-scrollbars", url); err == nil {
		_, err = os.Stat(file)
	}
	return err
}

func run(ctx context.Context, args ...string) (string, error) {
	path, ok := Find()
	if !ok {
		return "", errors.New("chromium is not on PATH")
	}
	profile, err := os.MkdirTemp("", "kivi-browser-")
	if err != nil {
		return "", err
	}
	// A child of Chromium may still be writing there, which says nothing of the page.
	defer func() { _ = os.RemoveAll(profile) }()
	flags := []string{
		"--headless", "--disable-gpu", "--no-first-run", "--disable-dev-shm-usage", "--user-data-dir=" + profile,
		// These keep it from reaching for anything but loopback.
		"--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
	}
	if os.Geteuid() == 0 {
		// It refuses to start as root with its sandbox.
		flags = append(flags, "--no-sandbox")
	}
	var out, log bytes.Buffer
	command := exec.CommandContext(ctx, path, append(flags, args...)...)
	command.Stdout, command.Stderr, command.WaitDelay = &out, &log, 5*time.Second
	if err := command.Run(); err != nil && !errors.Is(err, exec.ErrWaitDelay) {
		return "", fmt.Errorf("chromium: %w: %s", err, bytes.TrimSpace(log.Bytes()))
	}
	return out.String(), nil
}
