//go:build gms_pure_go

package main

import (
	"cmp"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

var withGORM = flag.Bool("gorm", false, "also test GORM, which is downloaded")

// withDatabase starts a server that has a new database.
func withDatabase(t *testing.T, name string) running {
	r := start(t, t.TempDir())
	r.ask(t, "CREATE DATABASE "+name)
	return r
}

func TestApplicationDjango(t *testing.T) {
	if _, err := execute(t, "", debianPython, "-c", "import django"); err != nil {
		lacks(t, "Django", "python3-django")
	}
	const want = "ANN 200 Ann_Lee annxlee\nn_l 200 Ann_Lee\nzoe 200 Zoë\n% 200\ndelete 302 2\nindex 200\n"
	sameLines(t, "the admin", withDatabase(t, "django").python(t, "django_admin.py"), want)
}

func TestApplicationSQLAlchemy(t *testing.T) {
	const want = "id INTEGER False None\nauthor_id INTEGER True None\nstate ENUM True 'new'\nprice DECIMAL True '1.50'\nbook.author_id author.id CASCADE\n" +
		"('name', True) ('ix_book_author_id', False)\nAnn new 1.50\nbooks 0\n"
	sameLines(t, "the reflected tables", withDatabase(t, "sqlalchemy").python(t, "reflect.py"), want)
}

func TestApplicationGORM(t *testing.T) {
	if !*withGORM {
		t.Skip("it needs -gorm")
	}
	program := filepath.Join(t.TempDir(), "gorm")
	if printed, err := exec.CommandContext(t.Context(), "go", "build", "-C", "testdata/gorm", "-o", program).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}
	r := withDatabase(t, "gorm")
	printed, err := execute(t, "", program, r.host, r.port)
	check.OK(t, err)
	sameLines(t, "the user", printed, "Zoë Acme 2 2\ncards 0\n")
}

func TestApplicationWordPress(t *testing.T) {
	folder := cmp.Or(os.Getenv("KIVI_WORDPRESS"), "/usr/share/wordpress")
	if _, err := os.Stat(folder); err != nil && os.Getenv("KIVI_WORDPRESS") == "" {
		t.Skip("there is no WordPress; install Debian's packages wordpress and php-cli, or name its folder in KIVI_WORDPRESS")
	}
	r := withDatabase(t, "wordpress")
	printed, err := execute(t, "", "php", "testdata/wordpress.php", r.host, r.port, folder)
	check.OK(t, err)
	sameLines(t, "the blog", printed, "draft Café ☕ More text 0000-00-00 00:00:00\nfound 1\nchanges []\n")
}
