package structure

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/test/check"
	"github.com/kivi-engine/kivi/internal/test/manual"
)

var (
	link    = regexp.MustCompile(`\]\(([^)#:]*)(?:#([^)]*))?\)`)
	fenced  = regexp.MustCompile("(?s)```.*?```")
	heading = regexp.MustCompile(`(?m)^#+ (.*?)\r?$`)
	// unspelled is what GitHub leaves out of the anchor of a heading.
	unspelled = regexp.MustCompile(`[^\w -]`)
)

func TestTheLinksOfTheDocsLeadSomewhere(t *testing.T) {
	linked := map[string]bool{"README.md": true}
	for _, page := range manual.Pages(t) {
		text, err := os.ReadFile(filepath.Join(manual.Root, page))
		check.OK(t, err)
		for _, found := range link.FindAllStringSubmatch(fenced.ReplaceAllString(string(text), ""), -1) {
			path, anchor := page, found[2]
			if found[1] != "" {
				path = filepath.ToSlash(filepath.Join(filepath.Dir(page), found[1]))
			}
			linked[path] = linked[path] || page == "README.md"
			target, err := os.ReadFile(filepath.Join(manual.Root, path))
			isAnchor := func(title []string) bool {
				return strings.ReplaceAll(unspelled.ReplaceAllString(strings.ToLower(title[1]), ""), " ", "-") == anchor
			}
			if err != nil || anchor != "" && !slices.ContainsFunc(heading.FindAllStringSubmatch(string(target), -1), isAnchor) {
				t.Errorf("%s: the link %s leads nowhere", page, found[0][1:])
			}
		}
	}
	for _, page := range manual.Pages(t) {
		if !linked[page] {
			t.Errorf("the README has no link to %s", page)
		}
	}
}
