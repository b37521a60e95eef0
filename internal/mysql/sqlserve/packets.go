//go:build gms_pure_go

package sqlserve

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/dolthub/vitess/go/mysql"
	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"
)

// dropShortInfo spares a client a malformed packet. The protocol library sends a '#' where the length of the remark belongs.
func dropShortInfo(result *sqltypes.Result) {
	if result != nil && len(result.Info) < '#' {
		result.Info = ""
	}
}

// padMicroseconds restores the leading zeros that the protocol library drops from a bound time: it gives 4 µs as ".4".
func padMicroseconds(prepare *mysql.PrepareData) {
	for i, declared := range prepare.ParamsType {
		switch querypb.Type(declared) {
		case sqltypes.Time, sqltypes.Date, sqltypes.Datetime, sqltypes.Timestamp:
			if bound := prepare.BindVars["v"+strconv.Itoa(i+1)]; bound != nil {
				if whole, micros, has := bytes.Cut(bound.Value, []byte(".")); has {
					bound.Value = fmt.Appendf(nil, "%s.%06s", whole, micros)
				}
			}
		}
	}
}
