//go:build gms_pure_go

package sqlfront

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dolthub/go-mysql-server/enginetest"
	"github.com/dolthub/go-mysql-server/enginetest/queries"
	fixtures "github.com/dolthub/go-mysql-server/enginetest/scriptgen/setup"

	"github.com/kivi-engine/kivi/internal/test/check"
)

// refusals has the errors by which KiVi, or the engine for it, says that something is not supported.
var refusals = regexp.MustCompile(`KiVi does not support [^;(]*[a-zA-Z]|the type \w+ is not supported|virtual and invisible columns|` +
	`Missing unique key|KiVi's integers end|server's files`)

// suite counts the cases of some of go-mysql-server's tests.
type suite struct {
	*testing.T
	ran     int
	skipped map[string]int
	// scriptData is what the scripts start from.
	scriptData []fixtures.SetupScript
}

// listed returns the reason for which testdata/skipped.txt leaves a case out, if it does.
var listed = sync.OnceValue(func() func(name string) string {
	text, err := os.ReadFile("testdata/skipped.txt")
	if err != nil {
		panic(err)
	}
	return func(name string) (reason string) {
		name = strings.Join(strings.Fields(name), " ")
		for line := range strings.Lines(string(text)) {
			if part, indented := strings.CutPrefix(strings.TrimRight(line, "\n"), "\t"); !indented {
				reason = part
			} else if strings.Contains(name, part) {
				return reason
			}
		}
		return ""
	}
})

// run runs a case with the pushdown off and on, unless there is a reason to skip it.
func (s *suite) run(h *harness, name, reason string, test func(*testing.T)) {
	if reason = cmp.Or(listed()(name), reason); reason != "" {
		s.skipped[reason]++
		s.Run(name, func(t *testing.T) { t.Skip(reason) })
		return
	}
	s.ran++
	for _, h.pushdown = range []int8{0, 1} {
		s.Run(fmt.Sprintf("%s, pushdown %d", name, h.pushdown), test)
	}
}

const theirs = "go-mysql-server skips it too"

// writeError runs some statements, and returns the first refusal that they meet.
func (s *suite) writeError(h *harness, steps ...string) (reason string) {
	s.Run("trial", func(t *testing.T) {
		e, err := h.NewEngine(t)
		for i := 0; i < len(steps) && (err == nil || i > 0 && !refusals.MatchString(err.Error())); i++ {
			_, _, _, err = e.Query(enginetest.NewContext(h), steps[i])
		}
		if err != nil {
			reason = refusals.FindString(err.Error())
		}
	})
	return reason
}

func (s *suite) queries(data [][]fixtures.SetupScript, cases ...[]queries.QueryTest) {
	h := new(harness)
	h.Setup(data...)
	e, err := h.NewEngine(s.T)
	check.OK(s, err)
	for _, c := range slices.Concat(cases...) {
		reason := ""
		if c.Skip || c.Dialect != "" && c.Dialect != "mysql" {
			reason = theirs
		}
		s.run(h, c.Query, reason, func(t *testing.T) {
			ctx := enginetest.NewContext(h)
			check.OK(t, ctx.SetSessionVariable(ctx, pushdownVariable, h.pushdown))
			if c.ExpectedErr != nil {
				enginetest.AssertErrWithCtx(t, e, h, ctx, c.Query, c.Bindings, c.ExpectedErr)
			} else {
				enginetest.TestQueryWithContext(t, ctx, e, h, c.Query, c.Expected, c.ExpectedColumns, c.Bindings, nil)
			}
		})
	}
}

func (s *suite) writes(data [][]fixtures.SetupScript, cases ...[]queries.WriteQueryTest) {
	h := new(harness)
	h.Setup(data...)
	for _, c := range slices.Concat(cases...) {
		reason := theirs
		if !c.Skip {
			reason = s.writeError(h, c.WriteQuery)
		}
		s.run(h, c.WriteQuery, reason, func(t *testing.T) { enginetest.RunWriteQueryTest(t, h, c) })
	}
}

func (s *suite) failures(data [][]fixtures.SetupScript, cases ...[]queries.GenericErrorQueryTest) {
	h := new(harness)
	h.Setup(data...)
	for _, c := range slices.Concat(cases...) {
		s.run(h, c.Name, "", func(t *testing.T) {
			e, err := h.NewEngine(t)
			check.OK(t, err)
			enginetest.AssertErr(t, e, h, c.Query, nil, nil)
		})
	}
}

func (s *suite) scripts(cases ...[]queries.ScriptTest) {
	h := new(harness)
	h.Setup(fixtures.MydbData, s.scriptData)
	for _, c := range slices.Concat(cases...) {
		steps := append(slices.Clone(c.SetUpScript), c.Query)
		c.Assertions, c.ExpectedIndexes = slices.Clone(c.Assertions), nil
		for i, a := range c.Assertions {
			// Which plan is chosen is up to the storage.
			c.Assertions[i].ExpectedIndexes, c.Assertions[i].JoinTypes, c.Assertions[i].ExpectedPlan = nil, nil, ""
			if !a.Skip {
				steps = append(steps, a.Query)
			}
		}
		reason := theirs
		if !c.Skip && (c.Dialect == "" || c.Dialect == "mysql") {
			reason = s.writeError(h, steps...)
		}
		s.run(h, c.Name, reason, func(t *testing.T) { enginetest.TestScript(t, h, c) })
	}
}

var pin = flag.Bool("pin", false, "write the counts of the cases that run and that are skipped to testdata")

// runSuite holds the counts of a suite against those in testdata, so that a new refusal can't pass as one more skip.
func runSuite(t *testing.T, name string, cases func(*suite)) {
	s := &suite{T: t, skipped: map[string]int{}}
	cases(s)
	if strings.Contains(flag.Lookup("test.run").Value.String(), "/") {
		// Only some cases were asked for, so the trials of the others have not run.
		return
	}
	counts := fmt.Sprintf("%d run\n", s.ran)
	for _, reason := range slices.Sorted(maps.Keys(s.skipped)) {
		counts += fmt.Sprintf("%d skipped: %s\n", s.skipped[reason], reason)
	}
	path := "testdata/" + name + ".counts"
	if *pin {
		check.OK(t, os.WriteFile(path, []byte(counts), 0o600))
	}
	pinned, err := os.ReadFile(path)
	check.OK(t, err)
	if counts != string(pinned) {
		t.Errorf("the counts differ from %s; -v names the skipped cases, and -pin accepts the change\ngot:\n%swant:\n%s", path, counts, pinned)
	}
}

func TestTheEnginesQuerySuites(t *testing.T) {
	runSuite(t, "queries", func(s *suite) {
		s.queries(fixtures.SimpleSetup, queries.QueryTests, queries.FunctionQueryTests, queries.KeylessQueries)
		s.queries([][]fixtures.SetupScript{
			fixtures.MydbData, fixtures.MytableData, fixtures.Pk_tablesData, fixtures.OthertableData, fixtures.NiltableData, fixtures.XyData, fixtures.FooData,
			fixtures.EmptytableData, fixtures.Comp_index_tablesData,
		}, queries.JoinQueryTests)
		s.queries([][]fixtures.SetupScript{fixtures.MydbData, fixtures.Comp_index_tablesData}, queries.ComplexIndexQueries)
		s.queries([][]fixtures.SetupScript{fixtures.MydbData, fixtures.Null_rangesData}, queries.NullRangeTests)
		s.scripts(queries.LateralJoinScriptTests, queries.OrderByGroupByScriptTests, queries.ViewScripts)
		s.scriptData = fixtures.XyData
		s.scripts(queries.JoinScriptTests)
	})
}

func TestTheEnginesWriteSuites(t *testing.T) {
	data := [][]fixtures.SetupScript{
		fixtures.MydbData, fixtures.MytableData, fixtures.Mytable_del_idxData, fixtures.KeylessData, fixtures.Keyless_idxData, fixtures.NiltableData,
		fixtures.TypestableData, fixtures.EmptytableData, fixtures.AutoincrementData, fixtures.OthertableData, fixtures.Othertable_del_idxData,
		fixtures.FloattableData, fixtures.Pk_tablesData, fixtures.TabletestData,
	}
	runSuite(t, "writes", func(s *suite) {
		s.writes(data, queries.InsertQueries, queries.ReplaceQueries, queries.UpdateWriteQueryTests, queries.UpdateIgnoreTests, queries.DeleteTests, queries.DeleteJoinTests)
		s.failures(data, queries.InsertErrorTests, queries.ReplaceErrorTests, queries.GenericUpdateErrorTests)
		s.scripts(queries.InsertScripts, queries.InsertErrorScripts, queries.InsertIgnoreScripts, queries.InsertDuplicateKeyKeyless,
			queries.IgnoreWithDuplicateUniqueKeyKeylessScripts, queries.UpdateScriptTests, queries.UpdateIgnoreScripts, queries.UpdateErrorScripts)
	})
}

func TestTheEnginesScriptSuites(t *testing.T) {
	runSuite(t, "scripts", func(s *suite) {
		s.scripts(queries.ScriptTests, queries.CreateTableScriptTests, queries.CreateTableAutoIncrementTests,
			queries.AddDropPrimaryKeyScripts, queries.ColumnDefaultTests, queries.IndexQueries, queries.IndexPrefixQueries)
		s.scriptData = fixtures.Pk_tablesData
		s.scripts(queries.AlterTableScripts)
	})
}

func TestTheEnginesTransactionSuite(t *testing.T) {
	runSuite(t, "transactions", func(s *suite) {
		h := new(harness)
		h.Setup(fixtures.MydbData)
		for _, c := range queries.TransactionTests {
			steps := slices.Clone(c.SetUpScript)
			for _, a := range c.Assertions {
				steps = append(steps, a.Query)
			}
			s.run(h, c.Name, s.writeError(h, steps...), func(t *testing.T) { enginetest.TestTransactionScript(t, h, c) })
		}
	})
}
