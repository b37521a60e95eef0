package ch

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/tools/workload/tpcc"
)

// supplierCount does not grow with the scale, since the queries work out a stock's supplier modulo this number.
const supplierCount = 10_000

var (
	regions   = tpcc.NewTable("region", 1, "id name$")
	nations   = tpcc.NewTable("nation", 1, "id r_id name$")
	suppliers = tpcc.NewTable("supplier", 1, "id n_id balance name$ address$ phone$ comment$")
)

// world has each region's name, and then its nations. There is one nation for each letter that a customer's state can start with.
var world = []string{
	"Africa Algeria Angola Botswana Egypt Ethiopia Ghana Kenya Morocco Mozambique Nigeria Senegal Tanzania",
	"America Argentina Bolivia Brazil Canada Chile Colombia Cuba Ecuador Jamaica Mexico Peru Uruguay",
	"Asia Bangladesh Cambodia China India Indonesia Japan Laos Malaysia Mongolia Nepal Pakistan Thailand Vietnam",
	"Europe Austria Belgium Denmark Finland France Germany Greece Ireland Italy Norway Poland Portugal Spain",
	"Oceania Australia Fiji Kiribati Micronesia Nauru Niue Palau Samoa Tokelau Tonga Tuvalu Vanuatu",
}

// Populate loads the tables of TPC-C and the three added ones, with the same rows each time.
func Populate(ctx context.Context, store tpcc.Store, scale tpcc.Scale) error {
	rows := map[*tpcc.Table][]tpcc.Row{suppliers: supplierRows()}
	for region, line := range world {
		names := strings.Fields(line)
		rows[regions] = append(rows[regions], tpcc.Row{{Int: int64(region)}, {Text: names[0]}})
		for _, name := range names[1:] {
			rows[nations] = append(rows[nations], tpcc.Row{{Int: int64(tpcc.Letters[len(rows[nations])])}, {Int: int64(region)}, {Text: name}})
		}
	}
	for _, t := range []*tpcc.Table{regions, nations, suppliers} {
		if err := store.Load(ctx, t, slices.Values(rows[t])); err != nil {
			return err
		}
	}
	return tpcc.Populate(ctx, store, scale)
}

func supplierRows() (rows []tpcc.Row) {
	random := rand.New(rand.NewPCG(supplierCount, 1))
	for id := range int64(supplierCount) {
		remark := "no remarks"
		if random.IntN(100) == 0 {
			remark = "some complaints"
		}
		rows = append(rows, tpcc.Row{
			{Int: id}, {Int: int64(tpcc.Letters[random.IntN(len(tpcc.Letters))])}, {Int: random.Int64N(1_000_000)},
			{Text: fmt.Sprintf("Supplier %05d", id)}, {Text: fmt.Sprintf("%d %x Road", random.IntN(1000), random.Uint64())},
			{Text: fmt.Sprintf("%016d", random.Int64N(1e16))}, {Text: fmt.Sprintf("%x %s %x", random.Uint64(), remark, random.Uint64())},
		})
	}
	return rows
}
