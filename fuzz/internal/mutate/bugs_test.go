package main

import (
	"go/parser"
	"go/token"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestEachBugStillFitsItsFile(t *testing.T) {
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			text, err := b.inject("../../..")
			check.OK(t, err)
			_, err = parser.ParseFile(token.NewFileSet(), b.file, text, 0)
			check.OK(t, err)
		})
	}
}

func TestAPatternMustMatchJustOnce(t *testing.T) {
	for right, want := range map[string]string{"no such text": "0 times", "require": "not once"} {
		_, err := bug{file: "go.mod", right: right}.inject("../../..")
		check.Is(t, err, nil, want)
	}
}
