package server

import (
	"path/filepath"
	"testing"

	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/internal/check"
	"github.com/kivi-engine/kivi/internal/secure"
)

func TestNodesAndClientsTalkOverTLS(t *testing.T) {
	dir := t.TempDir()
	authority, err := secure.OpenAuthority(filepath.Join(dir, "certs"))
	check.OK(t, err)
	join := ""
	for _, name := range []string{"a", "b"} {
		certs, err := authority.MakeNode(name)
		check.OK(t, err)
		n, err := Start(t.Context(), Options{Dir: filepath.Join(dir, name), Listen: "127.0.0.1:0", Join: join, Certs: certs})
		check.OK(t, err)
		t.Cleanup(func() { check.OK(t, n.Close()) })
		join = n.Addr()
	}
	config, err := secure.Trusting(authority.File)
	check.OK(t, err)
	db, err := client.Dial(t.Context(), join, client.Options{TLS: config})
	check.OK(t, err)
	_, err = db.Check(t.Context())
	check.OK(t, err)
	check.OK(t, db.Close())
}
