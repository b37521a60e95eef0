package btree

import (
	"fmt"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestAnIngestedRangeIsStoredAsFormatOneHasIt(t *testing.T) {
	changes := RangeChanges{Ingested: []ingestedRange{{key.Range{From: []byte("a"), To: []byte("c")}, 7}}}
	// {2: [{1: {1: h'61', 2: h'63'}, 2: 7}]}
	check.Equal(t, fmt.Sprintf("%x", codec.Encode(changes)), "a10281a201a20141610241630207")
}
