package report

import (
	_ "embed"
	"html/template"
	"io"
	"sync"
)

//go:embed page.html
var pageText string

var page = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("page").Funcs(template.FuncMap{
		"plots": Run.plots, "phases": Run.phaseTable, "events": Run.eventTable, "warnings": Run.warnings, "endings": (*Report).warnings,
		"settings": Settings.facts, "hardware": Hardware.facts, "checks": checkTable,
		"passed": func(checks []Check) bool { return Verdict(checks) == nil },
		"width":  func() int { return plotWidth }, "height": func() int { return plotHeight },
	}).Parse(pageText))
})

// WriteHTML writes the report as one page, which has no script and needs no other file.
func (r *Report) WriteHTML(w io.Writer) error { return page().Execute(w, r) }
