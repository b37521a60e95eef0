package importer

import (
	"cmp"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/dustin/go-humanize"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// A typedFile declares its types, as Parquet and Arrow do.
type typedFile struct {
	*Source
	// given has the types that the user asked for, and read has the types that the file is read as.
	given  []Type
	read   []schema.Column
	limits memoryLimits
}

func newTypedFile(in *input, options Options) typedFile {
	return typedFile{Source: &Source{Name: in.name, Unit: "row"}, limits: limitsFor(in, options)}
}

func (f *typedFile) setHeader(header []string, options Options) (err error) {
	if len(header) == 0 {
		return fmt.Errorf("%s has no columns; export it again", f.Name)
	}
	if len(header) > schema.MaxColumns {
		return fmt.Errorf("%s: %w", f.Name, errManyColumns)
	}
	if slices.ContainsFunc(header, isLongName) {
		return fmt.Errorf("%s: %w", f.Name, errLongName)
	}
	f.nameColumns(header)
	f.noticeRenames(header)
	f.read = f.BatchColumns()
	f.given, err = f.givenTypes(options)
	return err
}

// readAs sets the type that a column is read as, which is its type in the table too, unless another is given.
func (f *typedFile) readAs(column int, t value.Type) {
	if f.read[column].Type = t; f.given[column].Kind != value.Null {
		t = f.given[column].Type
	}
	f.setType(column, t)
}

func (f *typedFile) noticeWidened(column int, row int64) {
	f.notice("column %q is text, because row %d does not fit the type %s", f.Columns[column].Name, row, f.read[column].Type)
}

// finish gives the columns of a batch their types in the table. done counts the rows before it.
func (f *typedFile) finish(b *vector.Batch, done int64) error {
	for i, given := range f.given {
		v := &b.Columns[i]
		switch {
		case given.Kind == value.Null || given.Type == v.Type:
		case given.Kind.Variable() && v.Type.Kind.Variable():
			v.Type = given.Type
		default:
			if err := f.cast(v, i, done); err != nil {
				return err
			}
		}
		if v.Type.Kind == value.String {
			if row := firstNotUTF8(v); row >= 0 {
				cause := fmt.Errorf("the text is not UTF-8; pass %s", typeFlag(f.Columns[i].Name, typeOf(value.Bytes, anyStyle)))
				return f.cellError(done+int64(row)+1, i, cause)
			}
		}
	}
	return nil
}

// cast changes the type of v by way of text.
func (f *typedFile) cast(v *vector.Vector, column int, done int64) error {
	// A float must hold every digit of an exact number.
	p := parser{Type: f.given[column], strict: f.given[column].Kind == value.Float64 && v.Type.Kind.Integral()}
	out := vector.WithCapacity(p.Type.Type, v.Len)
	var text []byte
	for i := range v.Len {
		x := v.Value(i)
		if x.Kind.Variable() {
			text = append(text[:0], x.Data...)
		} else {
			text = x.AppendText(text[:0])
		}
		if !x.IsNull() && !p.parse(&x, text) {
			return f.cellError(done+int64(i)+1, column, typeMismatch(f.Columns[column].Name, p.Type, text))
		}
		out.Append(x)
	}
	*v = out
	f.noticeChanges(column, &p)
	return nil
}

// firstNotUTF8 returns the first row of a plain vector that is not valid UTF-8, or -1.
func firstNotUTF8(v *vector.Vector) int {
	// If the whole buffer is valid, a value is invalid only if its end cuts a character.
	whole := utf8.Valid(v.Data)
	for i, end := range v.Offsets[1:] {
		if (!whole || int(end) < len(v.Data) && !utf8.RuneStart(v.Data[end])) && !utf8.Valid(v.Entry(i)) {
			return i
		}
	}
	return -1
}

// DefaultMemoryBytes is the budget of an import that is given none.
const DefaultMemoryBytes = 256 << 20

// ordinaryExpansion is more than ordinary data grows when it is unpacked.
const ordinaryExpansion = 16

// memoryLimits bounds the decompressed parts of a Parquet or Arrow file that are in memory.
type memoryLimits struct {
	// usual is for all the parts that are read side by side.
	usual int64
	// largest is for one part that can only be read whole: a page, a batch or a footer.
	largest int64
}

// limitsFor keeps to the user's budget, if there is one. Otherwise the limit grows with the file, so that a large file may have the large
// parts that its writer chose, but a small file can't take much memory.
func limitsFor(in *input, options Options) memoryLimits {
	half := cmp.Or(options.MemoryBytes, DefaultMemoryBytes) / 2
	if options.MemoryBytes != 0 {
		return memoryLimits{half, half}
	}
	return memoryLimits{half, max(half, ordinaryExpansion*in.size)}
}

func (a memoryLimits) exceededBy(part, remedy string) error {
	return fmt.Errorf("%w: %s takes more than %s of memory once it is unpacked; write the file with %s, or raise --memory",
		kivi.ErrTooLarge, part, humanize.IBytes(uint64(a.largest)), remedy)
}
