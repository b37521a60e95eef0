package binder

import (
	"unicode"
)

import "strings"

// aliasIndex has the first item with each alias, by the alias as it is written and case-folded.
type aliasIndex struct{ exact, folded map[string]int }

func indexAliases(items []item) (x aliasIndex) {
	for i := len(items) - 1; i >= 0; i-- {
		if alias := items[i].Alias; alias != "" {
			if x.exact == nil {
				x = aliasIndex{map[string]int{}, map[string]int{}}
			}
			x.exact[alias], x.folded[foldCase(alias)] = i, i
		}
	}
	return x
}

// find returns the position of the item with this alias among the first visible items, or -1.
func (x aliasIndex) find(name string, visible int) int {
	if x.exact == nil {
		return -1
	}
	if i, ok := x.exact[name]; ok && i < visible {
		return i
	}
	if i, ok := x.folded[foldCase(name)]; ok && i < visible {
		return i
	}
	return -1
}

// foldCase returns the same text for names that strings.EqualFold considers equal.
func foldCase(name string) string {
	return strings.Map(func(c rune) rune {
		least := c
		for other := unicode.SimpleFold(c); other != c; other = unicode.SimpleFold(other) {
			least = min(least, other)
		}
		return least
	}, name)
}
