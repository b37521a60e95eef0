//go:build gms_pure_go

package main

import (
	"net"
	"os"
	"path/filepath"
	"testing"
)

const driver = "/usr/share/java/mariadb-java-client.jar"

// jdbc runs a program of testdata from its source. Its first argument is the URL, to which options may be added.
func (r running) jdbc(t *testing.T, program string, args ...string) string {
	t.Helper()
	if _, err := os.Stat(driver); err != nil {
		lacks(t, driver, "libmariadb-java")
	}
	url := "jdbc:mariadb://" + net.JoinHostPort(r.host, r.port) + "/kivi?user=root"
	printed, err := execute(t, "", "java", append([]string{"-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", driver, filepath.Join("testdata", program), url}, args...)...)
	if err != nil {
		t.Fatalf("%v\n%s", err, printed)
	}
	return printed
}

func TestJDBC(t *testing.T) {
	const passed = "types, batches, keys, errors, transactions, levels, metadata\n"
	sameLines(t, "the checks", start(t, t.TempDir()).jdbc(t, "Jdbc.java", "&useServerPrepStmts=false", "&useServerPrepStmts=true", "&rewriteBatchedStatements=true"), passed+passed+passed)
}
