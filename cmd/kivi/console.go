package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/cluster/auth"
	"github.com/kivi-engine/kivi/internal/tools/render"
)

// A console sends results to standard output, and all else to standard error.
type console struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	// bars shows one bar, for stage, or is nil.
	bars  *mpb.Progress
	bar   *mpb.Bar
	stage string
}

func isTerminal(stream any) bool {
	f, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// printError prints a failure as one line.
func (c *console) printError(message string) {
	fmt.Fprintln(c.stderr, "kivi:", render.Escape(strings.ReplaceAll(auth.Redact(message), "\n", "; ")))
}

func (c *console) notify(notices []string) {
	for _, notice := range notices {
		fmt.Fprintln(c.stderr, "notice:", render.Escape(notice))
	}
}

// say prints one line of a result.
func (c *console) say(format string, args ...any) error {
	_, err := fmt.Fprintln(c.stdout, render.Escape(fmt.Sprintf(format, args...)))
	return err
}

func (c *console) printJSON(report any) error {
	var text, safe strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(report); err != nil {
		return err
	}
	// Package json leaves the control characters from DEL up in its strings.
	for _, r := range text.String() {
		if r >= ' ' && value.IsControl(r) {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	_, err := io.WriteString(c.stdout, safe.String())
	return err
}

// progress draws a bar on a terminal, and removes it when the stage is done.
func (c *console) progress(stage string, done, total int64) {
	if stage != c.stage || done >= total {
		c.endProgress()
	}
	if c.bars == nil && done < total && isTerminal(c.stderr) {
		c.bars, c.stage = mpb.New(mpb.WithOutput(c.stderr), mpb.WithWidth(40)), stage
		c.bar = c.bars.AddBar(total, mpb.PrependDecorators(decor.Name(stage)),
			mpb.AppendDecorators(decor.Percentage(), decor.AverageETA(decor.ET_STYLE_GO, decor.WCSyncSpace)))
	}
	if c.bars != nil {
		c.bar.SetCurrent(done)
	}
}

func (c *console) endProgress() {
	if c.bars != nil {
		c.bar.Abort(true)
		c.bars.Wait()
		c.bars = nil
	}
}

// jsonFlag is part of every command that reports.
type jsonFlag struct {
	JSON bool `help:"Report as JSON."`
}

// report prints a command's result: as JSON if the flag is set, and otherwise as one formatted line.
func (f jsonFlag) report(c *console, asJSON any, format string, args ...any) error {
	if f.JSON {
		return c.printJSON(asJSON)
	}
	return c.say(format, args...)
}
