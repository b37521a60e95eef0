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
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/secure"
)

const scheme = "kivi://"

// A location is a directory, or the addresses of some nodes after the scheme.
type location string

// Validate keeps a mistyped address from becoming a directory.
func (l location) Validate() error {
	addresses, remote := strings.CutPrefix(string(l), scheme)
	if strings.Contains(string(l), "://") && strings.ContainsAny(addresses, "@?") {
		return errors.New("the address may hold no token or option; use --token-file or KIVI_TOKEN")
	}
	if addresses == "" || !remote && strings.Contains(addresses, "://") {
		return fmt.Errorf("%q is neither a directory nor %shost:port", string(l), scheme)
	}
	return nil
}

// dbFlag is part of every command that works on a database.
type dbFlag struct {
	DB location `required:"" env:"KIVI_DB" placeholder:"DB" help:"A directory, or kivi://host:port[,host:port]."`
	accessFlags
}

// accessFlags is what a client of a secured cluster needs. No flag takes a token, since others can see a command line.
type accessFlags struct {
	CA        string `name:"ca" env:"KIVI_CA" placeholder:"FILE" help:"The ca.crt of a cluster that uses TLS."`
	TokenFile string `env:"KIVI_TOKEN_FILE" placeholder:"FILE" help:"A file with a token from kivi credentials. Without it, KIVI_TOKEN may hold the token."`
}

func (f accessFlags) dial(ctx context.Context, addresses string) (_ *kivi.DB, err error) {
	options := client.Options{Token: strings.TrimSpace(os.Getenv("KIVI_TOKEN"))}
	if f.TokenFile != "" {
		if options.Token, err = secure.ReadToken(f.TokenFile); err != nil {
			return nil, err
		}
	}
	if f.CA != "" {
		if options.TLS, err = secure.Trusting(f.CA); err != nil {
			return nil, err
		}
	}
	return client.Dial(ctx, strings.TrimSuffix(addresses, "/"), options)
}

// withDB calls use with a database that must exist already.
func (f dbFlag) withDB(ctx context.Context, use func(*kivi.DB) error) error {
	return f.withExistingDB(ctx, engine.Options{}, use)
}

// readingDB is withDB for a command that changes nothing, and so can share a directory with its like.
func (f dbFlag) readingDB(ctx context.Context, use func(*kivi.DB) error) error {
	return f.withExistingDB(ctx, engine.Options{ReadOnly: true}, use)
}

func (f dbFlag) withExistingDB(ctx context.Context, options engine.Options, use func(*kivi.DB) error) error {
	if dir := string(f.DB); !strings.HasPrefix(dir, scheme) {
		// Every store has a catalog. Opening any other directory would make a store of it.
		if _, err := os.Stat(filepath.Join(dir, "catalog")); errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("there is no database in %s; check --db (a server is %shost:port), or make one with kivi import", dir, scheme)
		}
	}
	return f.withAnyDB(ctx, options, use)
}

// withAnyDB calls use with a database, which it creates if need be.
func (f dbFlag) withAnyDB(ctx context.Context, options engine.Options, use func(*kivi.DB) error) (err error) {
	var db *kivi.DB
	if addresses, remote := strings.CutPrefix(string(f.DB), scheme); remote {
		db, err = f.dial(ctx, addresses)
	} else {
		db, err = engine.Open(string(f.DB), options)
	}
	if err != nil {
		return err
	}
	return errors.Join(use(db), db.Close())
}
