package structure

import (
	"go/ast"
	"go/build"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
)

// These are tests, benchmarks and builds, so all but go mod edit are only held against the source.
func TestTheGoCommandsOfTheDocsNameWhatExists(t *testing.T) {
	spans := slices.DeleteFunc(manual.Spans(t), func(b manual.Block) bool {
		// The tutorial's commands are for the reader's own module.
		return !b.Starts("go") && !b.Starts("scripts/release") || b.Page == "docs/tutorial.md" && !b.Starts("go install")
	})
	for _, b := range append(manual.Blocks(t, manual.Shell), spans...) {
		t.Run(b.String(), func(t *testing.T) {
			for _, c := range b.Commands(t) {
				switch {
				case strings.Contains(c.Program, "/"):
					_, err := os.Stat(filepath.Join(manual.Root, c.Program))
					check.OK(t, err)
				case c.Program == "go" && c.Args[0] == "mod":
					editModule(t, c)
				case c.Program == "go":
					checkGo(t, c)
				}
			}
		})
	}
}

func editModule(t *testing.T, c manual.Command) {
	if slices.Equal(c.Args, []string{"mod", "tidy"}) {
		// It needs the network.
		return
	}
	check.Equal(t, c.Args[1], "edit")
	file := filepath.Join(t.TempDir(), "go.mod")
	check.OK(t, os.WriteFile(file, []byte("module user\n"), 0o600))
	goTool(t, append(c.Args, file)...)
	edited, err := os.ReadFile(file)
	check.OK(t, err)
	for _, want := range []string{"require " + module + " v", "replace " + module + " => "} {
		if !strings.Contains(string(edited), want) {
			t.Errorf("%s leaves no %q in:\n%s", c, want, edited)
		}
	}
}

func goTool(t *testing.T, args ...string) {
	t.Helper()
	if out, err := exec.CommandContext(t.Context(), "go", args...).CombinedOutput(); err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, out)
	}
}

// goFlags has those of the go command, by its verb, and whether each takes a value.
var goFlags = map[string]map[string]bool{
	"run": {"tags": true}, "build": {"tags": true, "o": true}, "install": {}, "doc": {"all": false},
	"test": {
		"tags": true, "run": true, "bench": true, "fuzz": true, "fuzztime": true, "benchtime": true, "timeout": true, "cpu": true, "count": true,
		"v": false, "race": false, "short": false,
	},
}

// selectors has the functions that each flag of go test picks from.
var selectors = map[string]string{"run": "^(Test|Example|Fuzz)", "bench": "^Benchmark", "fuzz": "^Fuzz"}

func checkGo(t *testing.T, c manual.Command) {
	dir, args := manual.Root, c.Args
	if args[0] == "-C" {
		dir, args = filepath.Join(dir, args[1]), args[2:]
	}
	verb, given, found := args[0], map[string]string{}, source{flags: map[string]bool{}}
	if goFlags[verb] == nil {
		t.Fatalf("%s: no test knows go %s", c, verb)
	}
	for args = args[1:]; len(args) > 0; args = args[1:] {
		name, isFlag := strings.CutPrefix(args[0], "-")
		name, value, joined := strings.Cut(name, "=")
		takesValue, known := goFlags[verb][name]
		if !known || verb == "run" && found.packages > 0 {
			takesValue, known = found.flags[name]
		}
		switch {
		case isFlag && !known:
			t.Fatalf("%s: there is no flag -%s", c, name)
		case isFlag && takesValue && !joined:
			if args = args[1:]; len(args) == 0 {
				t.Fatalf("%s: -%s lacks its value", c, name)
			}
			given[name] = args[0]
		case isFlag:
			given[name] = value
		case verb == "run" && found.packages > 0:
			if !slices.ContainsFunc(found.texts, regexp.MustCompile(`(^| )`+regexp.QuoteMeta(args[0])+`( |$)`).MatchString) {
				t.Errorf("%s: the program knows no %q", c, args[0])
			}
		case args[0] != "./...":
			found.add(t, filepath.Join(dir, args[0]), given["tags"], verb)
		}
	}
	for flag, prefix := range selectors {
		pattern, _, _ := strings.Cut(given[flag], "/")
		picks := func(name string) bool {
			return regexp.MustCompile(prefix).MatchString(name) && regexp.MustCompile(pattern).MatchString(name)
		}
		if verb == "test" && pattern != "" && pattern != "^$" && !slices.ContainsFunc(found.functions, picks) {
			t.Errorf("%s: -%s %s picks nothing", c, flag, pattern)
		}
	}
	for _, name := range c.Variables {
		if !slices.Contains(found.texts, name) {
			t.Errorf("%s: nothing reads %s", c, name)
		}
	}
}

// source is what some packages declare.
type source struct {
	packages         int
	functions, texts []string
	// flags says whether each takes a value.
	flags map[string]bool
}

func (s *source) add(t *testing.T, dir, tags, verb string) {
	context := build.Default
	context.BuildTags, context.CgoEnabled = strings.Split(tags, ","), true
	p, err := context.ImportDir(dir, 0)
	check.OK(t, err)
	files := p.GoFiles
	if s.packages++; verb == "test" {
		files = slices.Concat(p.TestGoFiles, p.XTestGoFiles)
	}
	if len(files) == 0 || (verb == "run" || verb == "install") && !p.IsCommand() || slices.Contains(files, "untagged.go") {
		t.Fatalf("with the tags %q, %s has nothing to %s", tags, dir, verb)
	}
	s.read(t, dir, files)
	// Some benchmarks share their flags in a package.
	for _, path := range p.Imports {
		if name, ok := strings.CutPrefix(path, "github.com/kivi-engine/kivi/bench/"); ok {
			shared, err := context.ImportDir(filepath.Join(manual.Root, "bench", name), 0)
			check.OK(t, err)
			s.read(t, shared.Dir, shared.GoFiles)
		}
	}
}

func (s *source) read(t *testing.T, dir string, files []string) {
	for _, name := range files {
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(dir, name), nil, parser.SkipObjectResolution)
		check.OK(t, err)
		for n := range ast.Preorder(file) {
			switch n := n.(type) {
			case *ast.FuncDecl:
				s.functions = append(s.functions, n.Name.Name)
			case *ast.BasicLit:
				s.texts = append(s.texts, textOf(n))
			case *ast.CallExpr:
				s.addFlag(n)
			}
		}
	}
}

func (s *source) addFlag(call *ast.CallExpr) {
	function, ok := call.Fun.(*ast.SelectorExpr)
	if !ok || len(call.Args) < 3 {
		return
	}
	if owner, ok := function.X.(*ast.Ident); ok && owner.Name == "flag" {
		// The name is followed by the default and the help.
		s.flags[textOf(call.Args[len(call.Args)-3])] = !strings.HasPrefix(function.Sel.Name, "Bool")
	}
}

// textOf returns the value of a string literal.
func textOf(e ast.Node) (text string) {
	if literal, ok := e.(*ast.BasicLit); ok && literal.Kind == token.STRING {
		text, _ = strconv.Unquote(literal.Value)
	}
	return text
}

func TestOnlyTheDesignPagesHaveBlocksWithNothingToRun(t *testing.T) {
	for _, b := range manual.Blocks(t, manual.Figure) {
		if b.Page != "docs/architecture.md" && b.Page != "docs/storage.md" || regexp.MustCompile(`(?m)^\s*(kivi|go) `).MatchString(b.Text) {
			t.Errorf("%s is left out of the tests as a figure", b)
		}
	}
}
