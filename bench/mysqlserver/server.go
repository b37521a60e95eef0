// Package mysqlserver runs kivi-sql or Debian's MariaDB on loopback, each with a database named kivi.
package mysqlserver

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os/exec"
	"syscall"

	"github.com/go-sql-driver/mysql"
)

// The account and the database of every server.
const (
	User     = "root"
	Database = "kivi"
)

// Server is a running server, which must be closed.
type Server struct {
	// Address is host:port. Password is empty for kivi-sql.
	Address, Password string
	// DB keeps one connection between queries.
	DB *sql.DB

	process *exec.Cmd
	log     bytes.Buffer
	// ended is closed once outcome is set.
	ended   chan struct{}
	outcome error
}

// launch starts a process that Close stops, and that does not outlive this one.
func (s *Server) launch(process *exec.Cmd) error {
	process.Stderr, process.SysProcAttr = &s.log, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := process.Start(); err != nil {
		return err
	}
	s.process, s.ended = process, make(chan struct{})
	go func() {
		defer close(s.ended)
		if err := process.Wait(); err != nil {
			s.outcome = fmt.Errorf("%s: %w: %s", process.Path, err, &s.log)
		}
	}()
	return nil
}

func (s *Server) connect(ctx context.Context) error {
	config := mysql.NewConfig()
	config.Addr, config.User, config.Passwd, config.DBName, config.Logger = s.Address, User, s.Password, Database, &mysql.NopLogger{}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector)
	if err := db.PingContext(ctx); err != nil {
		return errors.Join(err, db.Close())
	}
	db.SetMaxIdleConns(1)
	s.DB = db
	return nil
}

// Close stops the server, and fails unless it ends cleanly. Its files stay.
func (s *Server) Close() (err error) {
	if s.DB != nil {
		err = s.DB.Close()
	}
	// It may have ended already.
	_ = s.process.Process.Signal(syscall.SIGTERM)
	<-s.ended
	return errors.Join(err, s.outcome)
}
