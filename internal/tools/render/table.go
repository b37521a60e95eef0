package render

import (
	"bytes"
	"fmt"
	"io"
	"strings"

	"github.com/mattn/go-runewidth"

	"github.com/kivi-engine/kivi"
)

const (
	// measuredRows and measuredBytes bound what is held back to find the widths of the columns.
	measuredRows  = 10_000
	measuredBytes = 4 << 20
	// widestColumn keeps one long value from padding every row. Nothing is cut: it sticks out.
	widestColumn = 80
)

// A Heading names a column of a [Grid].
type Heading struct {
	Name string
	// Right aligns the column to the right, as suits numbers.
	Right bool
}

// Headings returns a heading for each name. A name that starts with > is aligned to the right.
func Headings(names ...string) (headings []Heading) {
	for _, name := range names {
		name, right := strings.CutPrefix(name, ">")
		headings = append(headings, Heading{name, right})
	}
	return headings
}

// A Grid lines up cells of text under headings. The first rows decide the widths.
type Grid struct {
	w        io.Writer
	headings []Heading
	// widths is nil while rows are still held.
	widths    []int
	held      [][]string
	heldBytes int
	line      []byte
	err       error
}

// NewGrid returns a grid that writes to w. [Grid.Flush] ends it.
func NewGrid(w io.Writer, headings ...Heading) *Grid { return &Grid{w: w, headings: headings} }

// Add appends a row, which has a cell for each heading.
func (g *Grid) Add(cells ...string) {
	row := make([]string, len(cells))
	for i, c := range cells {
		row[i] = Escape(c)
		g.heldBytes += len(c) + 16
	}
	if g.widths != nil {
		g.write(row)
	} else if g.held = append(g.held, row); len(g.held) >= measuredRows || g.heldBytes >= measuredBytes {
		g.release()
	}
}

// Flush writes the rows that are held, and returns the first error of any write.
func (g *Grid) Flush() error {
	if g.widths == nil {
		g.release()
	}
	return g.err
}

func (g *Grid) release() {
	names, rules := make([]string, len(g.headings)), make([]string, len(g.headings))
	g.widths = make([]int, len(g.headings))
	for i, h := range g.headings {
		names[i] = Escape(h.Name)
		for _, row := range g.held {
			g.widths[i] = max(g.widths[i], min(runewidth.StringWidth(row[i]), widestColumn))
		}
		g.widths[i] = max(g.widths[i], runewidth.StringWidth(names[i]))
		rules[i] = strings.Repeat("─", g.widths[i])
	}
	g.write(names)
	g.write(rules)
	for _, row := range g.held {
		g.write(row)
	}
	g.held = nil
}

func (g *Grid) write(row []string) {
	g.line = g.line[:0]
	for i, text := range row {
		if g.headings[i].Right {
			text = runewidth.FillLeft(text, g.widths[i])
		} else {
			text = runewidth.FillRight(text, g.widths[i])
		}
		g.line = append(append(g.line, text...), "  "...)
	}
	if g.err == nil {
		_, g.err = g.w.Write(append(bytes.TrimRight(g.line, " "), '\n'))
	}
}

func writeTable(w io.Writer, rows *kivi.Rows) error {
	columns := rows.Columns()
	headings, cells := make([]Heading, len(columns)), make([]string, len(columns))
	for i, c := range columns {
		headings[i] = Heading{c.Name, isNumber(c.Type)}
	}
	grid, count := NewGrid(w, headings...), int64(0)
	for ; grid.err == nil && rows.Next(); count++ {
		row := rows.Row()
		for i, c := range columns {
			if cells[i] = "NULL"; !row.IsNull(i) {
				cells[i] = textOf(row, i, c.Type)
			}
		}
		grid.Add(cells...)
	}
	if err := rows.Err(); err != nil {
		return err
	}
	if err := grid.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprintf(w, "(%s)\n", Count(count, "row"))
	return err
}
