//go:build gms_pure_go

package main

import (
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/test/compat"
)

func TestTheFlagsAreKept(t *testing.T) {
	compat.Keep(t, "../../compat/kivi-sql.txt", compat.Flags(kong.Must(&flags{}, kong.Name("kivi-sql")).Model.Node))
}
