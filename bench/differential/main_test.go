package main

import (
	"errors"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
)

func TestMain(m *testing.M) {
	serveIfChild()
	m.Run()
}

func TestKiViAgreesWithDuckDB(t *testing.T) {
	var report strings.Builder
	counts, err := run(t.Context(), 1, 1800, 150, &report)
	if err != nil || !counts.passed() {
		t.Fatalf("%v\n%s%v", err, &report, counts)
	}
	for field, count := range reflect.ValueOf(counts).Fields() {
		if count.Int() == 0 && field.Name != "disagreements" && field.Name != "unsettled" {
			t.Errorf("the run has no %s:\n%v", field.Name, counts)
		}
	}
}

func TestComparisonSeesDifferences(t *testing.T) {
	// Each row has one cell, and DuckDB's have a second: a sort key or a tolerance.
	of := func(cells ...any) (a answer) {
		a.columns = []kivi.Column{{Type: kivi.Float64}}
		for _, cell := range cells {
			r, ok := cell.([]any)
			if !ok {
				r = []any{cell}
			}
			a.rows = append(a.rows, r)
		}
		return a
	}
	one := []term{{}}
	inOrder := query{items: one, ordered: true, signedZeros: true, limit: math.MaxInt}
	second, summed := query{items: one, sortKeys: 1, offset: 1, limit: 2}, query{items: one, inexact: []int{0}, limit: 1}
	sorted := of([]any{1.0, "a"}, []any{2.0, "a"}, []any{3.0, "b"}, []any{4.0, "b"})
	overflow := answer{err: errors.New("overflow")}
	for name, c := range map[string]struct {
		query
		got, want answer
		same      bool
	}{
		"equal":               {inOrder, of(math.NaN(), nil), of(math.NaN(), nil), true},
		"order":               {inOrder, of(1.0, 2.0), of(2.0, 1.0), false},
		"last bit":            {inOrder, of(math.Nextafter(1, 2)), of(1.0), false},
		"sign of zero":        {inOrder, of(math.Copysign(0, -1)), of(0.0), false},
		"NULL":                {inOrder, of(nil), of(0.0), false},
		"lost row":            {inOrder, of(1.0), of(1.0, 1.0), false},
		"type":                {inOrder, answer{columns: []kivi.Column{{Type: kivi.Int64}}}, of(), false},
		"missed error":        {inOrder, of(), overflow, false},
		"false error":         {inOrder, overflow, of(), false},
		"another error":       {inOrder, answer{err: kivi.ErrCorrupt}, overflow, false},
		"any of a tie":        {second, of(1.0, 4.0), sorted, true},
		"outside a tie":       {second, of(3.0, 4.0), sorted, false},
		"within tolerance":    {summed, of(1.25), of([]any{1.0, 0.5}), true},
		"beyond tolerance":    {summed, of(1.75), of([]any{1.0, 0.5}), false},
		"NaN is not tolerant": {summed, of(math.NaN()), of([]any{1.0, 0.5}), false},
	} {
		if err := c.compare(c.got, c.want); (err == nil) != c.same {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
