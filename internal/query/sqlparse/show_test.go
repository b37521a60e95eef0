package sqlparse

import (
	"fmt"
	"reflect"
	"strings"
)

// show prints a part of a tree: nodes in prefix form, and of other structs the fields that are set.
func show(part any) string {
	if n, ok := part.(*Node); ok {
		return showNode(n)
	}
	var parts []string
	switch v := reflect.Indirect(reflect.ValueOf(part)); v.Kind() {
	case reflect.Slice:
		for i := range v.Len() {
			parts = append(parts, show(v.Index(i).Interface()))
		}
		return "[" + strings.Join(parts, " ") + "]"
	case reflect.Struct:
		for field, v := range v.Fields() {
			switch {
			case v.IsZero() || field.Name == "At" || field.Name == "Source":
			case field.Anonymous:
				parts = append(parts, show(v.Interface()))
			case v.Kind() == reflect.Bool:
				parts = append(parts, field.Name)
			default:
				parts = append(parts, field.Name+":"+show(v.Interface()))
			}
		}
		if len(parts) == 1 && v.Type().Field(0).Anonymous {
			return parts[0]
		}
		return "{" + strings.Join(parts, " ") + "}"
	default:
		return fmt.Sprint(part)
	}
}

func showNode(n *Node) string {
	if n.Kind == Parameter {
		return fmt.Sprint("?", n.Index)
	}
	parts := []string{n.Text}
	if n.Table != "" {
		parts[0] = n.Table + "." + n.Text
	}
	for _, arg := range n.Args {
		parts = append(parts, showNode(arg))
	}
	if n.Query != nil {
		parts = append(parts, show(n.Query))
	}
	if n.Call != nil {
		parts = append(parts, show(n.Call))
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return "(" + strings.Join(parts, " ") + ")"
}
