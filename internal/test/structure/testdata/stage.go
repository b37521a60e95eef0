// The Go blocks of the docs are appended to this program. Its arguments are a directory with ca.crt, credentials and token, and a node's certificates.
package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/memory"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/client"
	"github.com/kivi-engine/kivi/engine"
	"github.com/kivi-engine/kivi/fuzz"
	"github.com/kivi-engine/kivi/server"
	"github.com/kivi-engine/kivi/sqldriver"
)

var _ = []any{tls.Config{}, x509.NewCertPool, errors.Join, fmt.Println, client.Dial, fuzz.Run, sql.OpenDB, sqldriver.Connector}

type block struct {
	place, text string
	run         func() error
}

var blocks []block

// These are what a block may use without declaring it.
var (
	ctx        context.Context
	dir, token string
	caFile     []byte
	node       *server.Node
	db         *kivi.DB
	tx         *kivi.Txn
	row        kivi.Row
	rows       *kivi.Rows
	records    array.RecordReader
	schema     = keyed("copy", id)
)

func must(err error) {
	if err != nil {
		_ = log.Output(2, err.Error())
		os.Exit(1)
	}
}

func got[T any](value T, err error) T {
	must(err)
	return value
}

var id = kivi.Column{Name: "id", Type: kivi.Int64}

func keyed(table string, columns ...kivi.Column) kivi.Schema {
	return kivi.Schema{Name: table, Columns: columns, Key: []string{columns[0].Name}}
}

func main() {
	log.SetFlags(log.Lshortfile)
	var cancel func()
	ctx, cancel = context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	at := func(name string) string { return filepath.Join(os.Args[1], name) }
	caFile, token = got(os.ReadFile(at("ca.crt"))), strings.TrimSpace(string(got(os.ReadFile(at("token")))))
	node = got(server.Start(ctx, server.Options{Dir: at("node"), Listen: "127.0.0.1:0", Certs: os.Args[2], Credentials: at("credentials")}))
	for i, b := range blocks {
		log.SetPrefix("the block at " + b.place + ": ")
		dir = at(fmt.Sprint("store", i))
		prepare(b.text)
		must(b.run())
		must(errors.Join(tx.Commit(), db.Close()))
	}
	must(node.Close())
}

// prepare leaves out the table or the row that a block makes itself.
func prepare(text string) {
	db = got(engine.Open("", engine.Options{InMemory: true}))
	must(db.CreateTable(ctx, keyed("orders", id)))
	must(db.CreateTable(ctx, keyed("jobs", id)))
	got(db.Exec(ctx, "INSERT INTO jobs VALUES (1)"))
	must(db.CreateTable(ctx, keyed("rates", kivi.Column{Name: "currency", Type: kivi.String})))
	must(db.CreateTable(ctx, keyed("logins", id, kivi.Column{Name: "seen", Type: kivi.Timestamp})))
	fields := arrow.NewSchema([]arrow.Field{{Name: "id", Type: arrow.PrimitiveTypes.Int64}}, nil)
	record, _, err := array.RecordFromJSON(memory.DefaultAllocator, fields, strings.NewReader(`[{"id": 1}]`))
	must(err)
	records = got(array.NewRecordReader(fields, []arrow.Record{record}))
	if strings.Contains(text, "CreateTable(") {
		tx = got(db.Begin(ctx, kivi.TxnOptions{}))
		return
	}
	accounts := keyed("accounts", id, kivi.Column{Name: "owner", Type: kivi.String}, kivi.Column{Name: "balance", Type: kivi.Decimal, Scale: 2})
	accounts.Indexes = []kivi.Index{{Name: "by_owner", Columns: []string{"owner"}, Unique: true}}
	must(db.CreateTable(ctx, accounts))
	tx = got(db.Begin(ctx, kivi.TxnOptions{}))
	if !strings.Contains(text, "Insert") {
		must(tx.Insert("accounts", 1, "north", "10.50"))
	}
	must(errors.Join(tx.Insert("accounts", 2, "south", nil), tx.Insert("accounts", 100, "abroad", 7)))
	row, rows = got(tx.Get("accounts", 2)), got(tx.Scan("accounts", kivi.Range{}))
}
