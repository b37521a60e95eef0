package value

import (
	"reflect"
	"testing"
)

func TestList(t *testing.T) {
	want := []Value{OfInt(-7), {}, OfString("é"), OfString(""), OfFloat(1.5), {Type: Type{Kind: Decimal, Scale: 2}, Int: 150}, OfBool(true)}
	list := OfList(want)
	if got, err := list.Elements(); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v and %v, want %v", got, err, want)
	}
	for name, bad := range map[string]Value{
		"no list":       OfInt(1),
		"a cut header":  {Type: list.Type, Data: list.Data[:elementHeader+1]},
		"a cut string":  {Type: list.Type, Data: list.Data[:3*elementHeader+1]},
		"a nested list": OfList([]Value{list}),
		"a large scale": OfList([]Value{{Type: Type{Kind: Decimal, Scale: 200}}}),
	} {
		if got, err := bad.Elements(); err == nil {
			t.Errorf("%s gave %v", name, got)
		}
	}
}
