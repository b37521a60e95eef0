package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/tools/cli"
)

const scheme = cli.Scheme

// dbFlag is part of every command that works on a database.
type dbFlag struct {
	DB cli.Location `required:"" env:"KIVI_DB" placeholder:"DB" help:"A directory, or kivi://host:port[,host:port]."`
	cli.Access
}

// withDB calls use with a database that must exist already.
func (f dbFlag) withDB(ctx context.Context, use func(*kivi.DB) error) error {
	return f.withExistingDB(ctx, engine.Options{}, use)
}

// readingDB is withDB for a command that changes nothing, and so can share a directory with other readers.
func (f dbFlag) readingDB(ctx context.Context, use func(*kivi.DB) error) error {
	return f.withExistingDB(ctx, engine.Options{ReadOnly: true}, use)
}

func (f dbFlag) withExistingDB(ctx context.Context, options engine.Options, use func(*kivi.DB) error) error {
	if dir := string(f.DB); !strings.HasPrefix(dir, scheme) {
		// Every store has a catalog. Opening any other directory would make a store of it.
		if _, err := os.Stat(filepath.Join(dir, "catalog")); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("there is no database in %s; check --db (a server is %shost:port), or make one with kivi import or kivi exec", dir, scheme)
		}
	}
	return f.withAnyDB(ctx, options, use)
}

// withAnyDB calls use with a database, which it creates if need be.
func (f dbFlag) withAnyDB(ctx context.Context, options engine.Options, use func(*kivi.DB) error) error {
	db, err := f.Open(ctx, f.DB, options)
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}
