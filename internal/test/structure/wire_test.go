package structure

import (
	"cmp"
	"fmt"
	"go/constant"
	"go/types"
	"reflect"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/test/compat"
)

// listedNames spells types and fields as the listing first did. Only their numbers are sent, so a new name in Go changes nothing.
var listedNames = strings.NewReplacer(
	"backend.BalancerAction", "backend.Deed",
	"backend.Age", "lock.Age",
	"1 Load loadstats.", "1 Heat heat.",
	"loadstats.", "heat.",
)

// A protocol lists calls, and the records and codes that they reach.
type protocol struct {
	t        *testing.T
	packages types.Importer
	seen     map[*types.Named]bool
	lines    []string
}

func (p *protocol) add(format string, args ...any) {
	p.lines = append(p.lines, listedNames.Replace(fmt.Sprintf(format, args...)))
}

// shape returns how a type is sent. Only records keep their names, which their fields are listed under.
func (p *protocol) shape(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Pointer:
		return p.shape(t.Elem())
	case *types.Slice:
		return "[]" + p.shape(t.Elem())
	case *types.Map:
		return "map[" + p.shape(t.Key()) + "]" + p.shape(t.Elem())
	case *types.Named:
		if _, own := ours(t.Obj().Pkg().Path()); own && !p.seen[t] {
			p.seen[t] = true
			p.addFields(t)
			p.addCodes(t)
		}
		if _, isRecord := t.Underlying().(*types.Struct); !isRecord {
			return p.shape(t.Underlying())
		}
		return spell(t)
	}
	return spell(t)
}

func (p *protocol) addFields(t *types.Named) {
	record, ok := t.Underlying().(*types.Struct)
	for i := 0; ok && i < record.NumFields(); i++ {
		field := record.Field(i)
		tags := reflect.StructTag(record.Tag(i))
		key, _, _ := strings.Cut(cmp.Or(tags.Get("cbor"), tags.Get("json")), ",")
		if field.Exported() && key != "-" {
			p.add("%s field %s %s %s", spell(t), cmp.Or(key, field.Name()), field.Name(), p.shape(field.Type()))
		}
	}
}

func (p *protocol) addCodes(t *types.Named) {
	for _, object := range exported(p.t, p.packages, t.Obj().Pkg().Path()) {
		if code, ok := object.(*types.Const); ok && types.Identical(code.Type(), t) {
			p.add("%s code %s = %s", spell(t), code.Name(), code.Val().ExactString())
		}
	}
}

// The calls among nodes are not listed, since the nodes of a cluster speak one protocol.
func TestTheCallsOfClientsAreKept(t *testing.T) {
	const wire = module + "/internal/cluster/wire"
	p := &protocol{t: t, packages: compiled(t, wire), seen: map[*types.Named]bool{}}
	for _, object := range exported(t, p.packages, wire) {
		call, isConstant := object.(*types.Const)
		if method, ok := object.Type().(*types.Named); ok && isConstant && method.Obj().Name() == "Method" {
			p.add("%s takes %s gives %s", constant.StringVal(call.Val()), p.shape(method.TypeArgs().At(0)), p.shape(method.TypeArgs().At(1)))
		}
	}
	for code := errs.Code(1); code != 0; code <<= 1 {
		for _, class := range errs.FromCode(code, "").(interface{ Unwrap() []error }).Unwrap() {
			p.add("fault.Code %#x is %v", uint64(code), class)
		}
	}
	compat.Keep(t, "../../../compat/wire.txt", p.lines)
}
