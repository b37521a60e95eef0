package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/kivi-engine/kivi/internal/test/manual"
)

var (
	optional     = regexp.MustCompile(`\[([^]]*)\]`)
	placeholders = regexp.MustCompile(`\b(N|ID|D|TYPE)\b`)
	samples      = map[string]string{"N": "1", "ID": "1", "D": "1s", "TYPE": "int64"}
)

// readings returns a line of the synopsis with none of its options, and with each alone.
func readings(line string) (lines [][]string) {
	line = placeholders.ReplaceAllStringFunc(strings.ReplaceAll(line, "...", ""), func(name string) string { return samples[name] })
	for _, kept := range append(optional.FindAllString(line, -1), "") {
		lines = append(lines, alternatives(strings.Fields(optional.ReplaceAllStringFunc(line, func(option string) string {
			if option == kept {
				return strings.Trim(option, "[]")
			}
			return ""
		})))...)
	}
	return lines
}

func alternatives(words []string) (lines [][]string) {
	at := slices.IndexFunc(words, func(word string) bool { return strings.Contains(word, "|") })
	if at < 0 {
		return [][]string{words}
	}
	for choice := range strings.SplitSeq(words[at], "|") {
		lines = append(lines, alternatives(slices.Concat(words[:at], []string{choice}, words[at+1:]))...)
	}
	return lines
}

func TestTheSynopsisHasEveryCommandAsItIs(t *testing.T) {
	shown := map[string]bool{}
	for _, b := range manual.Blocks(t, manual.Usage) {
		for line := range strings.Lines(b.Text) {
			for _, words := range readings(line) {
				_, context := parses(t, words[1:]...)
				shown[context.Selected().FullPath()] = true
				for _, f := range context.Flags() {
					if f.Default != "" && f.Enum == "" && regexp.MustCompile(`\[--`+f.Name+` \d`).MatchString(line) && !strings.Contains(line, f.Name+" "+f.Default+"]") {
						t.Errorf("%s: the default of --%s is %s", b, f.Name, f.Default)
					}
				}
			}
		}
	}
	for _, command := range kong.Must(&commands{}, kong.Name("kivi")).Model.Leaves(true) {
		if !shown[command.FullPath()] {
			t.Errorf("the synopsis lacks %s", command.FullPath())
		}
	}
}

// One within a sentence may leave out what is required.
func TestTheCommandsThatTheDocsNameExist(t *testing.T) {
	parser := kong.Must(&commands{}, kong.Name("kivi"))
	for _, span := range manual.Spans(t) {
		if span.Starts("kivi") {
			context, err := kong.Trace(parser, readings(span.Text)[0][1:])
			if err != nil || context.Error != nil {
				t.Errorf("%s: %s: %v, %v", span, span.Text, err, context.Error)
			}
		}
	}
}
