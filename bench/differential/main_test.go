package main

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/bench/differential/sqlgen"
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
		if count.Int() == 0 && !slices.Contains([]string{"disagreements", "unsettled", "restated"}, field.Name) {
			t.Errorf("the run has no %s:\n%v", field.Name, counts)
		}
	}
	if counts.sameText < counts.reruns*9/10 {
		t.Errorf("too few runs could reuse a plan:\n%v", counts)
	}
}

// A long run needs only a few restated statements. Here each one is the reference.
func TestRestatedStatementsMeanTheSame(t *testing.T) {
	r := &relational{trial: &trial{ctx: t.Context(), stop: func(err error) { t.Fatal(err) }, counts: new(counts), random: newRandom(2)}}
	if err := r.duck.start(r.ctx); err != nil {
		t.Fatal(err)
	}
	defer r.duck.stop()
	defer func() { _ = r.kivi.close() }()
	err := r.createTables()
	for _, table := range r.tables {
		err = errors.Join(err, r.duck.load(table))
	}
	if err != nil {
		t.Fatal(err)
	}
	tx, err := r.kivi.db.Begin(r.ctx, kivi.TxnOptions{ReadOnly: true})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = tx.Rollback() }()
	tables := r.described()
	for _, words := range []string{" AND EXISTS (", " OR NOT EXISTS (", " AND CURRENT ROW"} {
		for seed, left := uint64(0), 25; left > 0; seed++ {
			s := sqlgen.Query(sqlgen.Seed{Text: seed, Args: seed, Reusable: seed%3 == 0}, tables, nil)
			if strings.Count(s.Restated, words) == strings.Count(s.Inlined, words) {
				continue
			}
			left--
			o := &outcome{Statement: s, got: r.runUndone(s, tx, ""), want: r.runInDuck(s.Restated, "", false)}
			if o.difference = o.compare(); o.difference != nil {
				t.Errorf("%s  -- restated: %s", r.describe(o), s.Restated)
			}
		}
	}
}

func TestProgressIsReportedAtOnce(t *testing.T) {
	var out strings.Builder
	p := &progress{out: &out, began: time.Now()}
	if p.disagreement("one\n"); out.String() != "one\n" {
		t.Errorf("got %q", &out)
	}
	for range 2*statementsPerReport + 1 {
		p.statementDone()
	}
	if lines := strings.Split(out.String(), "\n"); len(lines) != 4 || !strings.HasPrefix(lines[2], "20000 statements") || !strings.HasSuffix(lines[2], " 1 disagreements") {
		t.Errorf("got %q", &out)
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
