package sqlparse

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

// windowScope has the named windows of one SELECT. Its select list uses them before its WINDOW clause defines them.
type windowScope struct {
	defined map[string]*Window
	pending []windowUse
}

// windowUse is a window that takes its parts from a named one.
type windowUse struct {
	window *Window
	base   Identifier
}

// over parses OVER name | OVER (window). It returns nil if neither comes next.
func (p *parser) over() *Window {
	if !p.token.is("OVER") || !p.peek(1).is("(") && !p.peek(1).isName() {
		return nil
	}
	p.advance()
	var base Identifier
	w := new(Window)
	if p.token.is("(") {
		base = p.window(w)
	} else {
		base = p.identifier()
	}
	if base.Name != "" {
		p.windows.pending = append(p.windows.pending, windowUse{w, base})
	}
	return w
}

// window parses ([name] [PARTITION BY expression, ...] [ORDER BY order, ...] [frame]) into w, and returns the name.
func (p *parser) window(w *Window) (base Identifier) {
	p.open("(")
	if p.token.isName() && !p.token.isAny("PARTITION", "ROWS", "RANGE", "GROUPS") {
		base = p.identifier()
	}
	if p.accept("PARTITION") {
		p.expect("BY")
		w.PartitionBy = clauseList(p, p.expression)
	}
	w.OrderBy = p.orderBy()
	if unit := p.acceptAny("ROWS", "RANGE", "GROUPS"); unit != "" {
		w.Frame = p.frame(unit)
	}
	p.close(")")
	return base
}

// frame parses bound | BETWEEN bound AND bound, and then [EXCLUDE CURRENT ROW | GROUP | TIES | NO OTHERS].
func (p *parser) frame(unit string) *Frame {
	at, between := p.token.at, p.accept("BETWEEN")
	f := &Frame{Unit: unit, Start: p.frameBound(), End: FrameBound{Kind: "CURRENT ROW"}}
	if between {
		p.expect("AND")
		f.End = p.frameBound()
	}
	kinds := []string{"UNBOUNDED PRECEDING", "PRECEDING", "CURRENT ROW", "FOLLOWING", "UNBOUNDED FOLLOWING"}
	if start, end := slices.Index(kinds, f.Start.Kind), slices.Index(kinds, f.End.Kind); start > end || start == len(kinds)-1 || end == 0 {
		p.fail(syntaxError(at, fmt.Errorf("a frame can't go from %s to %s", f.Start.Kind, f.End.Kind)))
	}
	if p.accept("EXCLUDE") {
		switch f.Exclude = p.expectAny("CURRENT", "GROUP", "TIES", "NO"); f.Exclude {
		case "CURRENT":
			p.expect("ROW")
			f.Exclude = "CURRENT ROW"
		case "NO":
			p.expect("OTHERS")
			f.Exclude = ""
		}
	}
	return f
}

func (p *parser) frameBound() FrameBound {
	switch {
	case p.acceptAll("CURRENT", "ROW"):
		return FrameBound{Kind: "CURRENT ROW"}
	case p.accept("UNBOUNDED"):
		return FrameBound{Kind: "UNBOUNDED " + p.expectAny("PRECEDING", "FOLLOWING")}
	default:
		offset := p.expression()
		return FrameBound{Kind: p.expectAny("PRECEDING", "FOLLOWING"), Offset: offset}
	}
}

// windowDefinition parses name AS (window), which may build on an earlier definition.
func (p *parser) windowDefinition() *Window {
	name, w, pending := p.identifier(), new(Window), len(p.windows.pending)
	p.expect("AS")
	if base := p.window(w); base.Name != "" {
		p.inherit(windowUse{w, base})
	}
	// A window that named itself would make the tree a cycle.
	if len(p.windows.pending) > pending {
		p.fail(name.At.Errorf("the window %q can't contain a window function", name.Name))
	}
	if p.windows.defined[strings.ToLower(name.Name)] != nil {
		p.fail(name.At.Errorf("the window %q is defined twice", name.Name))
	}
	if p.windows.defined == nil {
		p.windows.defined = map[string]*Window{}
	}
	p.windows.defined[strings.ToLower(name.Name)] = w
	return w
}

// resolveWindows fills in the windows that have named another so far.
func (p *parser) resolveWindows() {
	for _, use := range p.windows.pending {
		p.inherit(use)
	}
	p.windows.pending = nil
}

func (p *parser) inherit(use windowUse) {
	w, base := use.window, p.windows.defined[strings.ToLower(use.base.Name)]
	var err error
	switch {
	case base == nil:
		err = fmt.Errorf("unknown window %q", use.base.Name)
	case w.PartitionBy != nil && base.PartitionBy != nil, w.OrderBy != nil && base.OrderBy != nil, w.Frame != nil && base.Frame != nil:
		err = fmt.Errorf("a window can add to the clauses of %q, but not replace them", use.base.Name)
	default:
		if w.PartitionBy == nil {
			w.PartitionBy = base.PartitionBy
		}
		if w.OrderBy == nil {
			w.OrderBy = base.OrderBy
		}
		w.Frame = cmp.Or(w.Frame, base.Frame)
	}
	if err != nil {
		p.fail(use.base.At.Errorf("%w", err))
	}
}
