package compat

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/vfs"

	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/cluster/wire"
	"github.com/kivi-engine/kivi/internal/disk"
	"github.com/kivi-engine/kivi/internal/store/catalog"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/server"
)

func formatOf(t *testing.T, dir string) uint32 {
	t.Helper()
	c, err := catalog.Open(disk.NewOverlay(vfs.Default), filepath.ToSlash(filepath.Join(dir, "catalog")), false, slog.New(slog.DiscardHandler))
	check.OK(t, err)
	check.OK(t, c.Close())
	return c.Identity().Format
}

func TestOnlyAnOpenForWritingUpgrades(t *testing.T) {
	t.Parallel()
	dir := Unpack(t, listings+"/format1/store.zip")
	check.OK(t, open(t, dir, engine.Options{ReadOnly: true}).Close())
	check.Equal(t, formatOf(t, dir), 1)
	check.OK(t, open(t, dir, engine.Options{}).Close())
	check.Equal(t, formatOf(t, dir), disk.FormatVersion)
}

func TestABackupContinuesOneOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	backup, first, second := Unpack(t, listings+"/format1/backup.zip"), Unpack(t, listings+"/format1/store.zip"), t.TempDir()
	report, err := open(t, first, engine.Options{ReadOnly: true}).Backup(t.Context(), backup)
	check.OK(t, err)
	if report.Written == 0 || report.Written == report.Bytes {
		t.Fatalf("the backup does not have parts of both formats: %+v", report)
	}
	check.OK(t, engine.Restore(t.Context(), backup, second))
	checkWhole(t, open(t, second, engine.Options{}))
}

func TestANodeIsNotUpgradedBesideOneOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	dir := Unpack(t, listings+"/format1/cluster.zip")
	_, err := server.Start(t.Context(), nodeOptions(dir, 2, "127.0.0.1:0", firstReleaseNode(t)))
	check.Is(t, err, errors.ErrUnsupported, "stop every node of the earlier release", "protocol 2")
	check.Equal(t, formatOf(t, filepath.Join(dir, "node2")), 1)
}

// anySession admits every call.
type anySession struct{}

func (anySession) Enter(wire.Call) error  { return nil }
func (anySession) Leave(wire.Call, error) {}
func (anySession) RequestBytes() int      { return 1 << 20 }

// firstReleaseNode returns the address of a listener that answers one greeting as a node of protocol 1 does.
func firstReleaseNode(t *testing.T) string {
	mux := wire.Mux[anySession]{}
	wire.Handle(mux, wire.Hello, auth.Anyone, func(_ anySession, _ context.Context, g wire.Greeting) (wire.Greeting, error) {
		return g, errs.Unsupported("the calling node speaks protocol %d, and the called one 1", g.Protocol)
	})
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	check.OK(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_ = mux.Serve(t.Context(), conn, anySession{})
		}
	}()
	return listener.Addr().String()
}
