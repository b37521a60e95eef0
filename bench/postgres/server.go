// Package postgres runs Debian's PostgreSQL in a temporary directory, as a store for TPC-C.
package postgres

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// ErrNotInstalled says that there is no PostgreSQL to run.
var ErrNotInstalled = errors.New("there is no /usr/lib/postgresql/*/bin/postgres; install Debian's package postgresql")

// settings keep every commit durable, and otherwise are the fastest that were found.
var settings = []string{
	"fsync=on", "synchronous_commit=on", "listen_addresses=127.0.0.1", "unix_socket_directories=",
	// No checkpoint falls within a run, and the log's files are used again.
	"checkpoint_timeout=1h", "max_wal_size=16GB", "min_wal_size=4GB", "wal_buffers=64MB", "wal_level=minimal", "max_wal_senders=0",
	// Each statement is planned once, and goes by an index.
	"plan_cache_mode=force_generic_plan", "enable_seqscan=off", "enable_bitmapscan=off", "enable_hashjoin=off", "enable_mergejoin=off", "enable_memoize=off",
	"jit=off", "max_parallel_workers_per_gather=0", "maintenance_work_mem=256MB",
	// A conflict is an error, and each would be logged.
	"log_min_messages=fatal", "log_min_error_statement=panic",
}

// Server is a running PostgreSQL. It is a tpcc.Store.
type Server struct {
	dir     string
	owner   *syscall.Credential
	process *exec.Cmd
	ended   chan struct{}
	pool    *pgxpool.Pool
	statements
}

// Start returns a server on loopback, which must be closed.
func Start(ctx context.Context, memoryBytes int64, connections int) (_ *Server, err error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/postgres")
	if len(found) == 0 {
		return nil, ErrNotInstalled
	}
	s, bin, password := new(Server), filepath.Dir(found[len(found)-1]), rand.Text()
	if s.dir, err = os.MkdirTemp("", "kivi-bench-postgres"); err != nil {
		return nil, err
	}
	if err = s.initialize(ctx, bin, password); err == nil {
		err = s.run(ctx, bin, password, memoryBytes, connections)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) command(ctx context.Context, path string, args ...string) *exec.Cmd {
	command := exec.CommandContext(ctx, path, args...)
	command.Dir, command.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.owner, Pdeathsig: syscall.SIGQUIT}
	return command
}

func (s *Server) initialize(ctx context.Context, bin, password string) error {
	file := filepath.Join(s.dir, "password")
	if err := os.WriteFile(file, []byte(password), 0o600); err != nil {
		return err
	}
	// PostgreSQL refuses to run as root.
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		if err != nil {
			return err
		}
		uid, badUser := strconv.Atoi(nobody.Uid)
		gid, badGroup := strconv.Atoi(nobody.Gid)
		if err := errors.Join(badUser, badGroup); err != nil {
			return err
		}
		if err := errors.Join(os.Chown(s.dir, uid, gid), os.Chown(file, uid, gid)); err != nil {
			return err
		}
		s.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	initdb := s.command(ctx, filepath.Join(bin, "initdb"), "--pgdata=data", "--username=bench", "--pwfile="+file, "--auth=scram-sha-256", "--no-locale", "--no-sync")
	if out, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w: %s", err, out)
	}
	return nil
}

func (s *Server) run(ctx context.Context, bin, password string, memoryBytes int64, connections int) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	port := listener.Addr().(*net.TCPAddr).Port
	if err := listener.Close(); err != nil {
		return err
	}
	args := []string{"-D", "data", "-p", strconv.Itoa(port), "-c", fmt.Sprintf("shared_buffers=%dkB", memoryBytes>>10)}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	// Close stops it, together with its children.
	var log bytes.Buffer
	process := s.command(context.WithoutCancel(ctx), filepath.Join(bin, "postgres"), args...)
	process.Stderr = &log
	if err := process.Start(); err != nil {
		return err
	}
	s.process, s.ended = process, make(chan struct{})
	go func() {
		// Its log says more than its exit code.
		_ = process.Wait()
		close(s.ended)
	}()
	s.pool, err = pgxpool.New(ctx, fmt.Sprintf("postgres://bench:%s@127.0.0.1:%d/postgres?sslmode=disable&pool_max_conns=%d", password, port, connections))
	for err == nil && s.pool.Ping(ctx) != nil {
		select {
		case <-s.ended:
			err = fmt.Errorf("postgres has ended: %s", &log)
		case <-time.After(20 * time.Millisecond):
			err = ctx.Err()
		}
	}
	return err
}

// Vacuum prepares the loaded tables as an operator would: it vacuums, analyzes and takes a checkpoint.
func (s *Server) Vacuum(ctx context.Context) error {
	_, err := s.pool.Exec(ctx, "VACUUM (FREEZE, ANALYZE)")
	if err == nil {
		_, err = s.pool.Exec(ctx, "CHECKPOINT")
	}
	return err
}

// Close stops the server without a checkpoint, and removes its files.
func (s *Server) Close() error {
	if s.pool != nil {
		s.pool.Close()
	}
	if s.process != nil {
		// It may have ended already.
		_ = s.process.Process.Signal(syscall.SIGQUIT)
		<-s.ended
	}
	return os.RemoveAll(s.dir)
}
