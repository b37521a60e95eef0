package expr

import (
	"strings"

	"github.com/kivi-engine/kivi/internal/base/kernel"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// choice is CASE. Its arguments are pairs of a condition and a result, and then the ELSE.
type choice struct{}

func choose(args []*Expr) (*Expr, error) {
	last := len(args) - 1
	var results []*Expr
	for i := 1; i < last; i += 2 {
		results = append(results, args[i])
	}
	results, t, err := unify(append(results, args[last])...)
	if err != nil {
		return nil, err
	}
	var typed []*Expr
	var text strings.Builder
	for i := 0; i < last; i += 2 {
		condition, err := Condition(args[i])
		if err != nil {
			return nil, err
		}
		typed = append(typed, condition, results[i/2])
		text.WriteString(" WHEN " + condition.text + " THEN " + results[i/2].text)
	}
	otherwise := results[last/2]
	return buildCompact(t, choice{}, false, "CASE"+text.String()+" ELSE "+otherwise.text+" END", append(typed, otherwise)...), nil
}

func (choice) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	f.branches++
	defer func() { f.branches-- }()
	var branches []branch
	open, passed, args := f.Mask(rows), f.Mask(nil), e.args
	for ; len(args) > 1 && kernel.Any(open); args = args[2:] {
		copy(passed, open)
		if f.test(args[0], passed, nil); kernel.Any(passed) {
			taken := f.Mask(passed)
			branches = append(branches, branch{taken, f.compact(args[1], taken)})
			kernel.AndNot(open, taken)
		}
	}
	return f.mergeBranches(e.Type, append(branches, branch{open, f.compact(args[len(args)-1], open)}))
}

// firstValue is coalesce.
type firstValue struct{}

func coalesce(args []*Expr) (*Expr, error) {
	args, t, err := unify(args...)
	if err != nil {
		return nil, err
	}
	return buildCompact(t, firstValue{}, false, callText("coalesce", args), args...), nil
}

func (firstValue) eval(f *Frame, e *Expr, rows vector.Mask) *vector.Vector {
	f.branches++
	defer func() { f.branches-- }()
	var branches []branch
	open := f.Mask(rows)
	for i, arg := range e.args {
		b := branch{f.Mask(open), f.compact(arg, open)}
		if kernel.And(open, b.values.Nulls); i == len(e.args)-1 || !kernel.Any(open) {
			branches = append(branches, b)
			break
		}
		kernel.AndNot(b.rows, open)
		branches = append(branches, b)
	}
	return f.mergeBranches(e.Type, branches)
}

// branch is the values that some rows take.
type branch struct {
	rows   vector.Mask
	values *vector.Vector
}

// mergeBranches combines branches that share no row into one vector.
func (f *Frame) mergeBranches(t value.Type, branches []branch) *vector.Vector {
	if len(branches) == 1 {
		return branches[0].values
	}
	if isWide(t) {
		t = f.unifyBranches(t, branches)
	}
	nulls := f.mergeNulls(branches)
	if packed := f.mergeConstants(t, branches, nulls); packed != nil {
		return packed
	}
	if t.Kind.Variable() {
		return f.mergeTexts(t, branches, nulls)
	}
	result := f.numbers(t, nulls)
	dst := bitsOf(result)
	// The last branch often has the most rows, so it is copied whole, and the others overwrite it.
	if last := branches[len(branches)-1].values; last.Packed {
		decode(dst, last, 0)
	} else {
		copy(dst, bitsOf(last))
	}
	for _, b := range branches[:len(branches)-1] {
		if b.values.Packed && b.values.Width == 0 {
			// A CASE may have thousands of constants, which are not worth a vector each.
			x := b.values.Decode(0).Int
			for row := range b.rows.All() {
				dst[row] = x
			}
			continue
		}
		src := bitsOf(f.Plain(b.values))
		for row := range b.rows.All() {
			dst[row] = src[row]
		}
	}
	return result
}

// mergeNulls returns the rows whose branch is NULL, and removes them from that branch.
func (f *Frame) mergeNulls(branches []branch) vector.Mask {
	nulls := f.Mask(nil)
	for _, b := range branches {
		f.dropNulls(b.values.Nulls, b.rows, nulls)
	}
	if !kernel.Any(nulls) {
		return nil
	}
	return nulls
}

func (f *Frame) mergeTexts(t value.Type, branches []branch, nulls vector.Mask) *vector.Vector {
	// An owner is the position of a row's branch, counted from 1.
	result, owners := f.texts(t, nulls), Zeros[int32](f, f.Len)
	for i, b := range branches {
		for row := range b.rows.All() {
			owners[row] = int32(i + 1)
		}
	}
	data, ends := result.Data, result.Offsets[1:]
	for row, owner := range owners {
		if owner > 0 {
			data = append(data, branches[owner-1].values.Bytes(row)...)
		}
		ends[row] = uint32(len(data))
	}
	result.Data = data
	return result
}
