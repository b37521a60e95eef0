package compat

import (
	"fmt"

	"github.com/alecthomas/kong"
)

// Flags lists a command and those below it, with their arguments and flags. Hidden ones are not promised.
func Flags(command *kong.Node) []string {
	if command.Hidden {
		return nil
	}
	name := command.FullPath()
	lines := []string{name}
	// What is required is on one line, since more of it would break a script.
	required := name + " requires"
	for i, argument := range command.Positional {
		lines = append(lines, accepted(fmt.Sprintf("%s argument %d", name, i+1), argument)...)
		if argument.Required {
			required += fmt.Sprintf(" argument %d", i+1)
		}
	}
	for _, f := range command.Flags {
		if f.Hidden {
			continue
		}
		long := name + " --" + f.Name
		lines = append(lines, accepted(long, f.Value)...)
		if f.Short != 0 {
			lines = append(lines, fmt.Sprintf("%s is -%c", long, f.Short))
		}
		for _, variable := range f.Envs {
			lines = append(lines, long+" is $"+variable)
		}
		if f.Required {
			required += " --" + f.Name
		}
	}
	lines = append(lines, required+".")
	for _, child := range command.Children {
		lines = append(lines, Flags(child)...)
	}
	return lines
}

// accepted lists the kind of a value, its default and its choices.
func accepted(name string, v *kong.Value) []string {
	lines := []string{fmt.Sprintf("%s %s", name, v.Target.Kind())}
	if v.Default != "" {
		lines = append(lines, name+" defaults to "+v.Default)
	}
	for _, choice := range v.EnumSlice() {
		if choice != "" {
			lines = append(lines, name+" takes "+choice)
		}
	}
	return lines
}
