//go:build gms_pure_go

package sqltable

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"

	"github.com/dolthub/go-mysql-server/sql/types"
)

// longDigits matches the integers that a double may not hold.
var longDigits = regexp.MustCompile(`\d{16}`)

// ExactJSON returns the document for a text of JSON that may have large integers, which go-mysql-server would round. It returns anything
// else as it is.
func ExactJSON(x any) any {
	text, _ := x.(string)
	if bytes, ok := x.([]byte); ok {
		text = string(bytes)
	}
	if !longDigits.MatchString(text) || !json.Valid([]byte(text)) {
		return x
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var document any
	if decoder.Decode(&document) != nil {
		return x
	}
	valid := true
	if document = withNumbers(document, &valid); !valid {
		return x
	}
	return types.JSONDocument{Val: document}
}

// withNumbers replaces each json.Number, and clears valid if one is beyond a double.
func withNumbers(x any, valid *bool) any {
	const mostExact = 1 << 53
	switch x := x.(type) {
	case map[string]any:
		for name, member := range x {
			x[name] = withNumbers(member, valid)
		}
	case []any:
		for i, element := range x {
			x[i] = withNumbers(element, valid)
		}
	case json.Number:
		if n, err := x.Int64(); err == nil && (n > mostExact || n < -mostExact) {
			return n
		}
		if n, err := strconv.ParseUint(x.String(), 10, 64); err == nil && n > mostExact {
			return n
		}
		f, err := x.Float64()
		*valid = *valid && err == nil
		return f
	}
	return x
}
