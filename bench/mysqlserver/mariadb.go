package mysqlserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

const mariaDB = "/usr/sbin/mariadbd"

// ErrNotInstalled says that there is no MariaDB to run.
var ErrNotInstalled = errors.New("there is no " + mariaDB + "; install Debian's package mariadb-server-core")

// settings keep every commit durable, and compare text by its bytes, as kivi-sql does.
var settings = []string{
	"--innodb-flush-log-at-trx-commit=1", "--skip-log-bin", "--character-set-server=utf8mb4", "--collation-server=utf8mb4_nopad_bin",
	"--bind-address=127.0.0.1", "--socket=socket", "--skip-name-resolve",
}

// StartMariaDB makes a directory, and serves it.
func StartMariaDB(ctx context.Context, dir string, memoryBytes int64) (*Server, error) {
	if _, err := os.Stat(mariaDB); err != nil {
		return nil, ErrNotInstalled
	}
	// With a log as large as the memory, checkpoints seldom force pages out.
	files := []string{"--no-defaults", "--datadir=" + dir, fmt.Sprint("--innodb-buffer-pool-size=", memoryBytes), fmt.Sprint("--innodb-log-file-size=", memoryBytes)}
	if out, err := exec.CommandContext(ctx, "mariadb-install-db", append(files, "--skip-test-db", "--skip-name-resolve")...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("mariadb-install-db: %w: %s", err, out)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s, script := &Server{Address: listener.Addr().String(), Password: rand.Text()}, filepath.Join(dir, "start.sql")
	statements := fmt.Sprintf("CREATE DATABASE %[1]s;\nCREATE OR REPLACE USER %[2]s@'127.0.0.1' IDENTIFIED BY '%[3]s';\nGRANT ALL ON %[1]s.* TO %[2]s@'127.0.0.1';\n", Database, User, s.Password)
	if err := errors.Join(listener.Close(), os.WriteFile(script, []byte(statements), 0o600)); err != nil {
		return nil, err
	}
	args := append(append(files, settings...), fmt.Sprint("--port=", listener.Addr().(*net.TCPAddr).Port), "--init-file="+script)
	if os.Geteuid() == 0 {
		// It has to be told that this is meant.
		args = append(args, "--user=root")
	}
	if err := s.launch(exec.CommandContext(context.WithoutCancel(ctx), mariaDB, args...)); err != nil {
		return nil, err
	}
	if err := s.await(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) await(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	for {
		err := s.connect(ctx)
		if err == nil || ctx.Err() != nil {
			return err
		}
		select {
		case <-s.ended:
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}
