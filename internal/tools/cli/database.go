// Package cli has the flags that kivi and kivi-sql share: the database's location, the access to a cluster, and the memory budget.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
)

// Scheme starts the address of a cluster.
const Scheme = "kivi://"

// A Location is a directory, or the addresses of some nodes after the scheme.
type Location string

// Validate keeps a mistyped address from becoming a directory.
func (l Location) Validate() error {
	addresses, remote := strings.CutPrefix(string(l), Scheme)
	if strings.Contains(string(l), "://") && strings.ContainsAny(addresses, "@?") {
		return errors.New("the address may hold no token or option; use --token-file or KIVI_TOKEN")
	}
	if addresses == "" || !remote && strings.Contains(addresses, "://") {
		return fmt.Errorf("%q is neither a directory nor %shost:port", string(l), Scheme)
	}
	if _, err := os.Stat(string(l)); !remote && err != nil && addressLike.MatchString(addresses) {
		return fmt.Errorf("%q looks like an address; write %shost:port for a cluster, or ./%s for a directory", string(l), Scheme, l)
	}
	return nil
}

// addressLike matches a scheme that lacks slashes, and addresses that lack the scheme.
var addressLike = regexp.MustCompile(`^(?i:kivi):|^[^/\\]*:\d+/?$`)

// Access is what a client of a secured cluster needs. No flag takes a token, since others can see a command line.
type Access struct {
	CA        string `name:"ca" env:"KIVI_CA" placeholder:"FILE" help:"The ca.crt of a cluster that uses TLS."`
	TokenFile string `env:"KIVI_TOKEN_FILE" placeholder:"FILE" help:"A file with a token from kivi credentials. Without it, KIVI_TOKEN may hold the token."`
}

// dial connects to some nodes, whose addresses have no scheme.
func (f Access) dial(ctx context.Context, addresses string) (_ *kivi.DB, err error) {
	options := client.Options{Token: strings.TrimSpace(os.Getenv("KIVI_TOKEN"))}
	if f.TokenFile != "" {
		if options.Token, err = auth.ReadToken(f.TokenFile); err != nil {
			return nil, err
		}
	}
	if f.CA != "" {
		if options.TLS, err = auth.Trusting(f.CA); err != nil {
			return nil, err
		}
	}
	return client.Dial(ctx, strings.TrimSuffix(addresses, "/"), options)
}

// Open dials a cluster, or opens a directory, which it creates if need be.
func (f Access) Open(ctx context.Context, l Location, options engine.Options) (*kivi.DB, error) {
	if addresses, remote := strings.CutPrefix(string(l), Scheme); remote {
		return f.dial(ctx, addresses)
	}
	return engine.Open(string(l), options)
}
