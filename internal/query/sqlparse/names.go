package sqlparse

import "strings"

// keywords has the words that need double quotes to be names. Each maps to itself, so that a token can share its text.
var keywords = func() map[string]string {
	words := map[string]string{}
	for word := range strings.FieldsSeq(`AND AS ASC BETWEEN BY CASE CAST DESC DISTINCT ELSE END FALSE FROM GROUP HAVING
		IN IS LIKE LIMIT NOT NULL OFFSET OR ORDER SELECT THEN TRUE WHEN WHERE`) {
		words[word] = word
	}
	return words
}()

// keywordOf returns a reserved word in capitals, and "" for any other word.
func keywordOf(word string) string {
	upper := make([]byte, 0, 16)
	if len(word) > cap(upper) {
		return ""
	}
	for _, c := range []byte(word) {
		if 'a' <= c && c <= 'z' {
			c -= 'a' - 'A'
		}
		upper = append(upper, c)
	}
	return keywords[string(upper)]
}

// Quote returns a name as a query would write it.
func Quote(name string) string {
	plain := name != "" && keywordOf(name) == ""
	for i, c := range name {
		plain = plain && (c == '_' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || i > 0 && '0' <= c && c <= '9')
	}
	if plain {
		return name
	}
	return InQuotes(name)
}

// InQuotes is like Quote, but quotes even a name that does not need it.
func InQuotes(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
