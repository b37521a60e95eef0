package main

import (
	"errors"
	"fmt"
	"net"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/bench/mysqlserver"
)

const (
	sysbenchRows  = 1_000_000
	sysbenchRound = 10 * time.Second
)

// sysbenchThreads has the numbers of clients, each of which is a comparison.
var sysbenchThreads = []int{1, 8}

// benchSysbench runs one server after the other, as benchTPCC does.
func benchSysbench(s *workspace) error {
	if _, err := exec.LookPath("sysbench"); err != nil {
		fmt.Fprintln(s.report.out, "\nsysbench is left out; install Debian's package sysbench")
		return nil
	}
	ours, err := s.sysbenchOnKiVi()
	if err != nil {
		return fmt.Errorf("KiVi: %w", err)
	}
	theirs, err := s.sysbenchOnMariaDB()
	if errors.Is(err, mysqlserver.ErrNotInstalled) {
		fmt.Fprintln(s.report.out, "\nMariaDB is left out:", err)
	} else if err != nil {
		return fmt.Errorf("MariaDB: %w", err)
	}
	for i, threads := range sysbenchThreads {
		sides := ours[i : i+1 : i+1]
		if theirs != nil {
			sides = append(sides, theirs[i])
		}
		s.report.add(comparison{fmt.Sprintf("sysbench oltp_read_write, %s rows, --threads=%d", count(s.rows(sysbenchRows)), threads), perSecond}, sides...)
	}
	return nil
}

// sysbenchOnKiVi loads in a process of its own, so that the profile has only the transactions and their check.
func (s *workspace) sysbenchOnKiVi() (_ []series, err error) {
	program, err := mysqlserver.Build(s.ctx, s.path("kivi-sql"))
	if err != nil {
		return nil, err
	}
	server, err := program.Start(s.ctx, s.path("kivi"), memoryBytes, "")
	if err != nil {
		return nil, err
	}
	_, err = s.sysbench(server, "prepare")
	if err = errors.Join(err, server.Close()); err == nil {
		server, err = program.Start(s.ctx, s.path("kivi"), memoryBytes, s.profile("sysbench"))
	}
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	return s.sysbenchRounds("KiVi", server)
}

func (s *workspace) sysbenchOnMariaDB() (_ []series, err error) {
	server, err := mysqlserver.StartMariaDB(s.ctx, s.path("mariadb"), memoryBytes)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	if _, err := s.sysbench(server, "prepare"); err != nil {
		return nil, err
	}
	return s.sysbenchRounds("MariaDB", server)
}

// sysbench returns what it prints. It repeats a transaction after a conflict, and gives up at any other error.
func (s *workspace) sysbench(server *mysqlserver.Server, args ...string) (string, error) {
	host, port, err := net.SplitHostPort(server.Address)
	if err != nil {
		return "", err
	}
	out, err := exec.CommandContext(s.ctx, "sysbench", append([]string{"oltp_read_write", "--mysql-host=" + host, "--mysql-port=" + port,
		"--mysql-user=" + mysqlserver.User, "--mysql-password=" + server.Password, "--mysql-db=" + mysqlserver.Database, "--mysql-ignore-errors=1213",
		fmt.Sprint("--table-size=", s.rows(sysbenchRows))}, args...)...).CombinedOutput()
	if err != nil || strings.Contains(string(out), "FATAL") {
		return "", errors.Join(err, fmt.Errorf("sysbench has failed: %.2000s", out))
	}
	return string(out), nil
}

var sysbenchFigures = regexp.MustCompile(`(?s)transactions: +(\d+) +\(([\d.]+) per sec.*ignored errors: +(\d+)`)

// sysbenchRounds returns a series for each number of threads, after a round that warms the server. It checks the table before and after.
func (s *workspace) sysbenchRounds(name string, server *mysqlserver.Server) ([]series, error) {
	// sysbench counts whole seconds, so a short round is a number of transactions.
	length := []string{fmt.Sprint("--time=", int(sysbenchRound.Seconds()*min(s.scale, 1)))}
	if s.scale < 0.1 {
		length = []string{"--time=0", fmt.Sprint("--events=", s.rows(10_000))}
	}
	var sides []side
	var commits, conflicts int
	for _, threads := range sysbenchThreads {
		sides = append(sides, side{name: name, measure: func() (float64, error) {
			out, err := s.sysbench(server, append(length, fmt.Sprint("--threads=", threads), "run")...)
			found := sysbenchFigures.FindStringSubmatch(out)
			if found == nil {
				return 0, errors.Join(err, fmt.Errorf("sysbench gave no figures: %s", out))
			}
			committed, _ := strconv.Atoi(found[1])
			repeated, _ := strconv.Atoi(found[3])
			commits, conflicts = commits+committed, conflicts+repeated
			return strconv.ParseFloat(found[2], 64)
		}})
	}
	before, err := s.auditSysbench(server)
	if err == nil {
		_, err = s.measure(1, sides[len(sides)-1:])
	}
	if err != nil {
		return nil, err
	}
	figures, err := s.measure(s.rounds, sides)
	if err != nil {
		return nil, err
	}
	after, err := s.auditSysbench(server)
	if err == nil && after == before {
		err = errors.New("the transactions have changed nothing")
	}
	fmt.Fprintf(s.report.out, "\n%s committed %s transactions of sysbench, and had %s conflicts\n", name, count(commits), count(conflicts))
	return figures, err
}

// auditSysbench returns a checksum. Each transaction puts back the row that it deletes, and the index must agree with the rows.
func (s *workspace) auditSysbench(server *mysqlserver.Server) (checksum string, _ error) {
	rows := s.rows(sysbenchRows)
	whole, err := askSQL(s.ctx, server.DB, "SELECT count(*), min(id), max(id), min(length(c)), min(length(pad)), sum(crc32(c)) FROM sbtest1")
	if err == nil {
		err = answer{whole[0][:5]}.check(answer{{rows, 1, rows, 119, 59}})
	}
	if err != nil {
		return "", err
	}
	// Most keys, and most changes, are near the middle.
	middle := fmt.Sprintf(" BETWEEN %d AND %d ORDER BY id", rows/2-5, rows/2+5)
	indexed, err := askSQL(s.ctx, server.DB, "SELECT id, k FROM sbtest1 WHERE k"+middle)
	if err != nil {
		return "", err
	}
	scanned, err := askSQL(s.ctx, server.DB, "SELECT id, k FROM sbtest1 WHERE k + 0"+middle)
	if err == nil {
		err = indexed.check(scanned)
	}
	return fmt.Sprint(whole[0][5]), err
}
