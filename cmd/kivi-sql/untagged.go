//go:build !gms_pure_go

package main

import (
	"fmt"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "kivi-sql: it was built without its SQL engine; build it again with -tags gms_pure_go")
	os.Exit(1)
}
