package structure

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
)

// The blocks become functions of testdata/stage.go, which has what they take for granted. No statement may give an error.
func TestTheGoBlocksOfTheDocsRun(t *testing.T) {
	stage, err := os.ReadFile("testdata/stage.go")
	check.OK(t, err)
	for _, b := range manual.Blocks(t, manual.Go) {
		stage = fmt.Appendf(stage, "\nfunc init() { blocks = append(blocks, block{%q, %q, func() error {\n%s}}) }\n", b, b.Text, functionBody(t, b))
	}
	dir := t.TempDir()
	program, credentials := filepath.Join(dir, "main.go"), filepath.Join(dir, "credentials")
	check.OK(t, os.WriteFile(program, stage, 0o600))
	authority, err := auth.OpenAuthority(dir)
	check.OK(t, err)
	certs, err := authority.MakeNode("127.0.0.1")
	check.OK(t, err)
	check.OK(t, auth.Grant(credentials, "reader", auth.Admin, func(token string) error { return auth.WriteToken(filepath.Join(dir, "token"), token) }))
	goTool(t, "run", program, dir, certs)
}

var (
	// An address becomes that of the stage's node, so that nothing else is dialed.
	addresses = regexp.MustCompile(`"[^" ]*:\d+"`)
	// A run of the fuzzer is cut short.
	operations = regexp.MustCompile(`\bOps: [\d_]+`)
)

// functionBody gives each statement a scope of its own, since a block may declare a name twice, and uses what it declares.
func functionBody(t *testing.T, b manual.Block) string {
	const head = "package p; func _() {"
	text := head + operations.ReplaceAllString(addresses.ReplaceAllString(strings.ReplaceAll(b.Text, "…", ""), "node.Addr()"), "Ops: 100") + "}"
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, b.String(), text, parser.SkipObjectResolution)
	check.OK(t, err)
	between := func(from, to token.Pos) string { return text[files.Position(from).Offset:files.Position(to).Offset] }
	var body strings.Builder
	statements := file.Decls[0].(*ast.FuncDecl).Body.List
	for _, s := range statements {
		fmt.Fprintf(&body, "{\n//line %s:%d\n", b.Page, b.Line+files.Position(s.Pos()).Line-1)
		switch s := s.(type) {
		case *ast.AssignStmt:
			body.WriteString(between(s.Pos(), s.End()) + uses(s.Lhs...))
		case *ast.RangeStmt:
			body.WriteString(between(s.Pos(), s.Body.Lbrace+1) + uses(s.Key, s.Value) + between(s.Body.Lbrace+1, s.End()))
		case *ast.DeclStmt:
			body.WriteString(between(s.Pos(), s.End()))
			// A type comes with a variable of its name.
			if declared, ok := s.Decl.(*ast.GenDecl).Specs[0].(*ast.TypeSpec); ok {
				fmt.Fprintf(&body, "; var %s %s; _ = %[1]s", strings.ToLower(declared.Name.Name), declared.Name)
			}
		default:
			body.WriteString(between(s.Pos(), s.End()))
		}
		body.WriteString("\n")
	}
	return body.String() + strings.Repeat("}", len(statements)) + "\nreturn nil\n"
}

func uses(targets ...ast.Expr) (statements string) {
	for _, target := range targets {
		if name, ok := target.(*ast.Ident); ok && name.Name == "err" {
			statements += "; must(err)"
		} else if ok && name.Name != "_" {
			statements += "; _ = " + name.Name
		}
	}
	return statements + ";"
}

func TestTheMethodsThatTheDocsNameExist(t *testing.T) {
	db, tx, rows := reflect.TypeFor[*kivi.DB](), reflect.TypeFor[*kivi.Txn](), reflect.TypeFor[*kivi.Rows]()
	receivers := map[string]reflect.Type{"db": db, "DB": db, "tx": tx, "Txn": tx, "rows": rows, "Rows": rows}
	method := regexp.MustCompile(`^(\w+)\.([A-Z]\w*)`)
	for _, span := range manual.Spans(t) {
		if found := method.FindStringSubmatch(span.Text); found != nil && receivers[found[1]] != nil {
			if _, exists := receivers[found[1]].MethodByName(found[2]); !exists {
				t.Errorf("%s: there is no %s", span, found[0])
			}
		}
	}
}
