//go:build gms_pure_go

package sqlfront

import (
	"testing"

	"github.com/dolthub/vitess/go/sqltypes"
	querypb "github.com/dolthub/vitess/go/vt/proto/query"

	"github.com/kivi-engine/kivi/internal/mysql/sqlvalue"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestBoundDatesAndTimesKeepTheirTypes(t *testing.T) {
	for _, c := range []struct {
		declared    querypb.Type
		given, want string
		kind        sqlvalue.Kind
	}{
		{sqltypes.Date, "2020-1-2 0:0:0", "2020-01-02", sqlvalue.Date},
		{sqltypes.Timestamp, "2020-1-2 3:4:5.4", "2020-01-02 03:04:05.000004", sqlvalue.Datetime},
		{sqltypes.Datetime, "2020-1-2", "2020-01-02 00:00:00", sqlvalue.Datetime},
		{sqltypes.Time, "-101:2:3.0", "-101:02:03", sqlvalue.Time},
		{sqltypes.VarChar, "2020-1-2", "2020-1-2", sqlvalue.Text},
	} {
		bound, declared := map[string]*querypb.BindVariable{"v1": {Type: sqltypes.VarChar, Value: []byte(c.given)}}, []int32{int32(c.declared)}
		MendTimes(bound, declared)
		check.Equal(t, string(bound["v1"].Value), c.want)
		args, err := (&Session{settings: new(settings)}).argumentsOf(bound, declared)
		check.OK(t, err)
		check.Equal(t, args[0].Type.Kind, c.kind)
		check.Equal(t, string(args[0].Type.AppendText(nil, args[0].Value)), c.want)
	}
}
