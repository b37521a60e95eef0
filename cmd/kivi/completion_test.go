package main

import (
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestCompletion(t *testing.T) {
	for typed, want := range map[string]string{
		"m":                       "merge move",
		"bench t":                 "tpcc",
		"credentials ":            "add revoke list",
		"query --fo":              "--format",
		"query --format j":        "jsonl",
		"query --format = j":      "jsonl",
		"query --json --fo":       "--format",
		"query --format csv --js": "--json",
		"completion ":             "bash zsh fish",
		"query --db ":             "",
		"import ":                 "",
		"query -o ":               "",
	} {
		got := exits(t, exitOK, append([]string{completeWord}, strings.Split(typed, " ")...)...)
		if strings.Join(strings.Fields(got), " ") != want {
			t.Errorf("%q is completed with %q, not %q", typed, got, want)
		}
	}
	check.Equal(t, exits(t, exitOK, completeWord), "")
	for shell := range completionScripts {
		contains(t, exits(t, exitOK, "completion", shell), completeWord)
	}
}
