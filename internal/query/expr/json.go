package expr

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/jsonpath"
)

var jsonFunctions = []function{
	{"json_extract(json, path)", "json_extract_path", "string", "The JSON at a path, as `json -> path`, or NULL if there is none.", jsonExtract},
	{"json_extract_string(json, path)", "json_extract_path_text", "string",
		"The same as `json ->> path`, with a string unquoted and `null` as NULL.", jsonExtractString},
	{"json_exists(json, path)", "", "bool", "Whether there is a value at a path.",
		atPath(boolType, func(found jsonpath.Value, _ []byte) (outcome, error) { return boolOf(found != nil), nil })},
	{"json_type(json [, path])", "", "string", "`OBJECT`, `ARRAY`, `VARCHAR`, `BOOLEAN`, `NULL`, `UBIGINT`, `BIGINT` or `DOUBLE`.",
		whereFound(stringType, func(v jsonpath.Value, buffer []byte) (outcome, error) {
			return stringOf(append(buffer, jsonType(v)...)), nil
		})},
	{"json_array_length(json [, path])", "", "int64", "The elements of an array, or 0 for another value.",
		whereFound(intType, func(v jsonpath.Value, _ []byte) (outcome, error) { return intOf(v.Len()), nil })},
	{"json_valid(s)", "", "bool", "Whether `s` is JSON.",
		call(boolType, rowwise(func(args []value.Value, _ []byte) (outcome, error) {
			return boolOf(json.Valid(args[0].Data)), nil
		}), stringType)},
	{"json(json)", "", "string", "The same JSON without white space.", jsonExtract},
}

var (
	jsonExtract = whereFound(stringType, func(v jsonpath.Value, buffer []byte) (outcome, error) { return stringOf(v.AppendCompact(buffer)), nil })

	jsonExtractString = whereFound(stringType, func(v jsonpath.Value, buffer []byte) (outcome, error) {
		switch v[0] {
		case 'n':
			return outcome{}, errNull
		case '"':
			return stringOf(v.Unquote()), nil
		default:
			return stringOf(v.AppendCompact(buffer)), nil
		}
	})
)

// atPath builds a function of the value that some JSON has at a path, which is nil if there is none. A path may be an integer.
func atPath(result value.Type, answer func(found jsonpath.Value, buffer []byte) (outcome, error)) builder {
	return failing(func(name string, args []*Expr) (*Expr, error) {
		pathType := stringType
		if args[len(args)-1].Type == intType {
			pathType = intType
		}
		args, err := expectAll(name, args, stringType, pathType)
		if err != nil {
			return nil, err
		}
		return prepared(name, result, args, args[1:], compilePath, func(p jsonpath.Path, args []value.Value, buffer []byte) (outcome, error) {
			document, err := jsonpath.Parse(args[0].Data)
			if err != nil {
				return outcome{}, fmt.Errorf("%.60q is not JSON: %w", args[0].Data, err)
			}
			return answer(p.Find(document), buffer)
		})
	})
}

// whereFound is atPath for a function that is NULL if there is no value.
func whereFound(result value.Type, answer func(jsonpath.Value, []byte) (outcome, error)) builder {
	return atPath(result, func(found jsonpath.Value, buffer []byte) (outcome, error) {
		if found == nil {
			return outcome{}, errNull
		}
		return answer(found, buffer)
	})
}

func compilePath(settings []value.Value) (jsonpath.Path, error) {
	switch {
	case len(settings) == 0:
		return nil, nil
	case settings[0].Type == intType:
		return jsonpath.Element(settings[0].Int), nil
	default:
		return jsonpath.ParsePath(string(settings[0].Data))
	}
}

func jsonType(v jsonpath.Value) string {
	switch v[0] {
	case '{':
		return "OBJECT"
	case '[':
		return "ARRAY"
	case '"':
		return "VARCHAR"
	case 't', 'f':
		return "BOOLEAN"
	case 'n':
		return "NULL"
	}
	if bytes.ContainsAny(v, ".eE") {
		return "DOUBLE"
	}
	if _, err := strconv.ParseUint(string(v), 10, 64); err == nil {
		return "UBIGINT"
	}
	if _, err := strconv.ParseInt(string(v), 10, 64); err == nil {
		return "BIGINT"
	}
	return "DOUBLE"
}
