package structure

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/compat"
)

// compiled returns an importer of some packages and of all that they import.
func compiled(t *testing.T, paths ...string) types.Importer {
	args := append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, paths...)
	out, err := exec.CommandContext(t.Context(), "go", args...).Output()
	check.OK(t, err)
	files := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		files[path] = file
	}
	return importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
}

// exported returns what a package declares for others.
func exported(t *testing.T, packages types.Importer, path string) (objects []types.Object) {
	p, err := packages.Import(path)
	check.OK(t, err)
	for _, name := range p.Scope().Names() {
		if token.IsExported(name) {
			objects = append(objects, p.Scope().Lookup(name))
		}
	}
	return objects
}

// spell writes a type without the names of its parameters, on which no program relies.
func spell(t types.Type) string {
	if s, ok := t.(*types.Signature); ok {
		t = types.NewSignatureType(nil, nil, nil, unnamed(s.Params()), unnamed(s.Results()), s.Variadic())
	}
	return types.TypeString(t, qualifier)
}

// qualifier gives a library's whole path, since another major version has the same names and other types.
func qualifier(p *types.Package) string {
	if _, own := ours(p.Path()); own || !strings.Contains(p.Path(), ".") {
		return p.Name()
	}
	return p.Path()
}

func unnamed(tuple *types.Tuple) *types.Tuple {
	var bare []*types.Var
	for v := range tuple.Variables() {
		bare = append(bare, types.NewParam(token.NoPos, nil, "", v.Type()))
	}
	return types.NewTuple(bare...)
}

// members lists a type with its fields and methods. An interface is one line, since a further method would break its implementations.
func members(name string, t types.Type) (lines []string) {
	if s, ok := t.Underlying().(*types.Struct); ok {
		lines = append(lines, name+" type struct")
		for field := range s.Fields() {
			if field.Exported() {
				lines = append(lines, fmt.Sprintf("%s.%s field %s", name, field.Name(), spell(field.Type())))
			}
		}
	} else {
		lines = append(lines, name+" type "+spell(t.Underlying()))
	}
	for receiver, on := range map[string]types.Type{"value": t, "pointer": types.NewPointer(t)} {
		for method := range types.NewMethodSet(on).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, fmt.Sprintf("%s.%s on %s %s", name, method.Obj().Name(), receiver, spell(method.Type())))
			}
		}
	}
	return lines
}

func TestTheGoAPIIsKept(t *testing.T) {
	var public []string
	for name := range list(t, "Imports") {
		if top, _, _ := strings.Cut(name, "/"); top != "internal" && top != "cmd" && top != "examples" && !slices.Contains(parts, top) && !strings.Contains(name, "/internal/") {
			public = append(public, strings.TrimSuffix(module+"/"+name, "/."))
		}
	}
	packages := compiled(t, public...)
	var lines []string
	for _, path := range public {
		for _, object := range exported(t, packages, path) {
			name := object.Pkg().Name() + "." + object.Name()
			switch object := object.(type) {
			case *types.TypeName:
				lines = append(lines, members(name, object.Type())...)
			case *types.Const:
				lines = append(lines, fmt.Sprintf("%s const %s = %s", name, spell(object.Type()), object.Val().ExactString()))
			case *types.Var:
				lines = append(lines, name+" var "+spell(object.Type()))
			default:
				lines = append(lines, name+" "+spell(object.Type()))
			}
		}
	}
	compat.Keep(t, "../../../compat/api.txt", lines)
}
