package main

import (
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// completeWord is the hidden command with which a shell asks for the completions of its last word.
const completeWord = "__complete"

// completionScripts leave the choices to the program, and offer files where it has none.
var completionScripts = map[string]string{
	"bash": `_kivi() { COMPREPLY=($("$1" __complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)); }
complete -o default -F _kivi kivi
`,
	"zsh": `_kivi() { compadd -- $("$words[1]" __complete "${(@)words[2,CURRENT]}" 2>/dev/null) || _files; }
compdef _kivi kivi
`,
	"fish": `function __kivi
    set -l typed (commandline -opc)
    set -l last (commandline -ct)
    $typed[1] __complete $typed[2..] "$last" 2>/dev/null
end
complete -c kivi -n '__kivi | string length -q' -f -a '(__kivi)'
`,
}

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of bash, zsh and fish."`
}

func (completionCommand) Help() string {
	return examples("kivi completion bash >> ~/.bashrc", "kivi completion zsh >> ~/.zshrc", "kivi completion fish > ~/.config/fish/completions/kivi.fish")
}

func (f completionCommand) Run(c *console) error {
	_, err := io.WriteString(c.stdout, completionScripts[f.Shell])
	return err
}

// completions returns the commands, flags or choices that start with the last word.
func completions(command *kong.Node, words []string) []string {
	if len(words) == 0 {
		return nil
	}
	last := words[len(words)-1]
	var awaited *kong.Flag
	for _, word := range words[:len(words)-1] {
		child := slices.IndexFunc(command.Children, func(n *kong.Node) bool { return n.Name == word })
		switch {
		case awaited != nil && word == "=":
			// Bash makes three words of --format=csv.
		case awaited != nil:
			awaited = nil
		case child >= 0:
			command = command.Children[child]
		default:
			awaited = flagWithValue(command, word)
		}
	}
	return slices.DeleteFunc(choices(command, awaited, last), func(choice string) bool {
		return choice == "" || !strings.HasPrefix(choice, last)
	})
}

func choices(command *kong.Node, awaited *kong.Flag, last string) (all []string) {
	switch {
	case awaited != nil:
		return awaited.EnumSlice()
	case strings.HasPrefix(last, "-"):
		for _, f := range visibleFlags(command) {
			all = append(all, "--"+f.Name)
		}
	case len(command.Positional) > 0:
		return command.Positional[0].EnumSlice()
	default:
		for _, child := range command.Children {
			if !child.Hidden {
				all = append(all, child.Name)
			}
		}
	}
	return all
}

func visibleFlags(command *kong.Node) []*kong.Flag { return slices.Concat(command.AllFlags(true)...) }

// flagWithValue returns the flag that a word names, if the next word is its value.
func flagWithValue(command *kong.Node, word string) *kong.Flag {
	for _, f := range visibleFlags(command) {
		if !f.IsBool() && (word == "--"+f.Name || word == "-"+string(f.Short)) {
			return f
		}
	}
	return nil
}
