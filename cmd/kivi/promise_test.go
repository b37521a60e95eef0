package main

import (
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/test/compat"
)

func TestTheFlagsAreKept(t *testing.T) {
	compat.Keep(t, "../../compat/kivi.txt", compat.Flags(kong.Must(&commands{}, kong.Name("kivi")).Model.Node))
}
