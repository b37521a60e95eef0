// Package sqldriver registers the driver "kivi" with package database/sql:
//
//	import _ "github.com/kivi-engine/kivi/sqldriver"
//
//	db, err := sql.Open("kivi", "data")                  // a directory
//	db, err := sql.Open("kivi", "kivi://127.0.0.1:7420") // a cluster
//
// For options, such as a memory budget, TLS or a token, open the database yourself and pass it to [Connector].
//
// A statement outside a transaction runs in one of its own, and one that writes is retried after a conflict. Within a transaction, a
// conflict is an error that is [kivi.ErrConflict]. A decimal scans into a string with all its digits, and a slice is a list for IN (?).
package sqldriver

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
)

const scheme = "kivi://"

func init() { sql.Register("kivi", kiviDriver{}) }

type kiviDriver struct{}

// Open is for callers that use the driver without package sql. The connection has the database to itself.
func (d kiviDriver) Open(name string) (driver.Conn, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	db, err := open(context.Background(), name)
	if err != nil {
		return nil, err
	}
	return &conn{db: db, ownsDB: true}, nil
}

func (kiviDriver) OpenConnector(name string) (driver.Connector, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	return &namedConnector{name: name, turn: make(chan struct{}, 1)}, nil
}

// checkName keeps a name that was meant for something else from becoming a directory.
func checkName(name string) error {
	rest, remote := strings.CutPrefix(name, scheme)
	switch {
	case strings.Contains(rest, "?") || remote && strings.Contains(rest, "@"):
		return errors.New("the name of a KiVi database holds no option or token; open it yourself, and use sqldriver.Connector")
	case name == ":memory:":
		return errors.New("for a database in memory, open it with engine.Options.InMemory, and use sqldriver.Connector")
	case rest == "" || strings.Contains(rest, "://"):
		return fmt.Errorf("the name of a KiVi database is a directory or %shost:port", scheme)
	default:
		return nil
	}
}

func open(ctx context.Context, name string) (*kivi.DB, error) {
	if addresses, remote := strings.CutPrefix(name, scheme); remote {
		return client.Dial(ctx, strings.TrimSuffix(addresses, "/"), client.Options{})
	}
	return engine.Open(name, engine.Options{})
}

// namedConnector opens its database for the first connection, and shares it with all later ones.
type namedConnector struct {
	name string
	// turn guards the fields below. Unlike a mutex, it can be waited for with a context.
	turn   chan struct{}
	db     *kivi.DB
	closed bool
}

func (c *namedConnector) Connect(ctx context.Context) (_ driver.Conn, err error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if c.closed {
		return nil, fmt.Errorf("the database is %w", kivi.ErrClosed)
	}
	if c.db == nil {
		if c.db, err = open(ctx, c.name); err != nil {
			return nil, err
		}
	}
	return &conn{db: c.db}, nil
}

func (*namedConnector) Driver() driver.Driver { return kiviDriver{} }

// Close is called by sql.DB.Close.
func (c *namedConnector) Close() error {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	c.closed = true
	return c.db.Close()
}

// Connector returns a connector to an open database, for [sql.OpenDB]. Closing that sql.DB leaves db open.
func Connector(db *kivi.DB) driver.Connector { return connector{db} }

type connector struct{ db *kivi.DB }

func (c connector) Connect(context.Context) (driver.Conn, error) {
	if c.db == nil {
		return nil, errors.New("sqldriver.Connector was given no database")
	}
	return &conn{db: c.db}, nil
}

func (connector) Driver() driver.Driver { return kiviDriver{} }
