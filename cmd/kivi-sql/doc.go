// Kivi-sql serves a KiVi database to MySQL's clients and drivers. See docs/sql.md.
//
// Build it with the tag gms_pure_go, which spares go-mysql-server a C library:
//
//	go build -tags gms_pure_go ./cmd/kivi-sql
package main
