package script

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Via is how a run reaches its database.
type Via string

// All but Embedded run a cluster.
const (
	Embedded   Via = "embedded"
	FirstNode  Via = "first-node"
	SecondNode Via = "second-node"
	// Client dials the second node.
	Client Via = "client"
)

// Config is the first line of a script. A zero field keeps the engine's default.
type Config struct {
	Via Via

	LeafRows, LeafBytes, Fanout                       int
	SegmentBytes, MemoryBytes, SplitBytes, SpillBytes int
	Retain, NoPruning, NoKernels                      bool
	// Replicated has two copies of each partition. Replace rebuilds those of a stopped node at once.
	Replicated, Replace bool
}

// replicatedNodes is one more than the copies, so that those of a lost node have somewhere to go.
const replicatedNodes = 3

// Nodes returns the number of stores.
func (c Config) Nodes() int {
	switch {
	case c.Replicated:
		return replicatedNodes
	case c.Via == Embedded:
		return 1
	default:
		return 2
	}
}

func (c Config) consistent() bool {
	return (!c.Replicated || c.Via != Embedded) && (!c.Replace || c.Replicated)
}

// setting is a number or a flag of a Config.
type setting struct {
	name   string
	number *int
	least  int
	flag   *bool
}

func (c *Config) settings() []setting {
	return []setting{
		{name: "leaf-rows", number: &c.LeafRows, least: 2},
		{name: "leaf-bytes", number: &c.LeafBytes, least: 256},
		{name: "fanout", number: &c.Fanout, least: 4},
		{name: "segment-bytes", number: &c.SegmentBytes, least: 4 << 10},
		{name: "memory-bytes", number: &c.MemoryBytes, least: 64 << 10},
		{name: "split-bytes", number: &c.SplitBytes, least: 1 << 10},
		{name: "spill-bytes", number: &c.SpillBytes, least: 1 << 10},
		{name: "retain", flag: &c.Retain},
		{name: "no-pruning", flag: &c.NoPruning},
		{name: "no-kernels", flag: &c.NoKernels},
		{name: "replicated", flag: &c.Replicated},
		{name: "replace", flag: &c.Replace},
	}
}

// String returns the line.
func (c Config) String() string {
	line := "config " + string(c.Via)
	for _, s := range c.settings() {
		if s.number != nil && *s.number != 0 {
			line += fmt.Sprintf(" %s=%d", s.name, *s.number)
		} else if s.flag != nil && *s.flag {
			line += " " + s.name
		}
	}
	return line
}

// Simpler returns each configuration that has one more default than c.
func (c Config) Simpler() (simpler []Config) {
	embedded := c
	embedded.Via, embedded.Replicated, embedded.Replace = Embedded, false, false
	simpler = append(simpler, embedded)
	for i := range c.settings() {
		other := c
		if s := other.settings()[i]; s.number != nil {
			*s.number = 0
		} else {
			*s.flag = false
		}
		simpler = append(simpler, other)
	}
	return slices.DeleteFunc(simpler, func(other Config) bool { return other == c || !other.consistent() })
}

func (w *words) config() Config {
	c := Config{Via: Via(w.oneOf(string(Embedded), string(FirstNode), string(SecondNode), string(Client)))}
	settings := c.settings()
	for w.more() {
		name, text, hasNumber := strings.Cut(w.next("a setting"), "=")
		i := slices.IndexFunc(settings, func(s setting) bool { return s.name == name })
		number, err := strconv.ParseInt(text, 10, 32)
		switch {
		case i < 0:
			w.fail("there is no setting %q", name)
		case settings[i].flag != nil && hasNumber:
			w.fail("%s takes no value", name)
		case settings[i].flag != nil:
			*settings[i].flag = true
		case err != nil || int(number) < settings[i].least:
			w.fail("%s needs a number from %d to 2^31", name, settings[i].least)
		default:
			*settings[i].number = int(number)
		}
	}
	if !c.consistent() {
		w.fail("replace needs replicated, and that needs a cluster")
	}
	return c
}
