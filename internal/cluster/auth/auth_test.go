package auth

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func contents(t *testing.T, path string) string {
	data, err := os.ReadFile(path)
	check.OK(t, err)
	return string(data)
}

func TestKeysArePrivateAndNeverOverwritten(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "certs")
	authority, err := OpenAuthority(dir)
	check.OK(t, err)
	node, err := authority.MakeNode("db1.example.org", "192.0.2.1")
	check.OK(t, err)
	caKey, nodeKey := filepath.Join(dir, caKeyName), filepath.Join(node, keyName)
	for _, path := range []string{dir, caKey, node, nodeKey} {
		info, err := os.Stat(path)
		if check.OK(t, err); info.Mode()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
	}
	before := contents(t, caKey) + contents(t, nodeKey)

	again, err := OpenAuthority(dir)
	check.OK(t, err)
	check.Equal(t, []bool{authority.Made, again.Made}, []bool{true, false})
	_, err = again.MakeNode("db1.example.org")
	check.Is(t, err, nil, "exists")
	for _, host := range []string{"", "..", "a/b", "a:1", "0.0.0.0", "*.example.org"} {
		_, err = again.MakeNode(host)
		check.Is(t, err, nil, "not a host")
	}
	check.OK(t, os.Remove(authority.File))
	_, err = OpenAuthority(dir)
	check.Is(t, err, fs.ErrNotExist, "needs both")
	check.Equal(t, contents(t, caKey)+contents(t, nodeKey), before)

	certs, err := Load(node)
	check.OK(t, err)
	for _, host := range []string{"db1.example.org", "192.0.2.1", "127.0.0.1"} {
		check.OK(t, certs.Covers(host))
	}
	check.Is(t, certs.Covers("db2.example.org"), nil, "db2.example.org")
	_, err = Load(dir)
	check.Is(t, err, nil, "not one node's directory")

	other, err := OpenAuthority(t.TempDir())
	check.OK(t, err)
	check.OK(t, os.Rename(other.File, certs.CAFile))
	_, err = Load(node)
	check.Is(t, err, nil, "not a valid node certificate")
}

func TestAKeyringFollowsItsFile(t *testing.T) {
	path, tokens := filepath.Join(t.TempDir(), "credentials"), map[string]string{}
	grant := func(name string, right Right) error {
		return Grant(path, name, right, func(token string) error {
			tokens[name] = token
			return nil
		})
	}
	_, err := OpenKeyring(path)
	check.Is(t, err, fs.ErrNotExist)
	check.OK(t, errors.Join(grant("a", Read), grant("b", Admin)))
	check.Is(t, grant("a", Write), nil, "already")
	check.Is(t, grant("a admin", Read), nil, "not a name")
	check.Is(t, Grant(path, "lost", Read, func(string) error { return fs.ErrPermission }), fs.ErrPermission)
	check.Is(t, Revoke(path, "lost"), nil, "no credential")

	keyring, err := OpenKeyring(path)
	check.OK(t, err)
	rights := func() []Right {
		return []Right{keyring.RightOf(HashOf(tokens["a"])), keyring.RightOf(HashOf(tokens["b"])), keyring.RightOf(HashOf(""))}
	}
	check.Equal(t, rights(), []Right{Read, Admin, Anyone})
	check.OK(t, errors.Join(Revoke(path, "b"), keyring.Reload()))
	check.Equal(t, rights(), []Right{Read, Anyone, Anyone})

	// A token that is pasted into the file is not repeated in the error.
	check.OK(t, os.WriteFile(path, []byte("\na admin "+tokens["a"]), 0o600))
	err = keyring.Reload()
	check.Is(t, err, nil, "line 2")
	check.Equal(t, Redact(err.Error()), err.Error())
	check.Equal(t, Redact("open "+tokens["a"]+": no"), "open [a token]: no")
	check.Equal(t, rights(), []Right{Read, Anyone, Anyone})

	check.OK(t, os.WriteFile(path+".new", nil, 0o600))
	check.Is(t, Revoke(path, "a"), nil, "another command")
}
