package auth

import (
	"fmt"
	"slices"
)

// Right is what a caller may do. Each right includes the ones before it.
type Right uint8

const (
	// Anyone may greet.
	Anyone Right = iota
	// Read sees rows, schemas and the state of the cluster.
	Read
	// Write changes rows.
	Write
	// Admin changes schemas and partitions.
	Admin
	// Node makes the calls between nodes. No credential gives it.
	Node
)

var rightNames = []string{"no", "read", "write", "admin", "node"}

func (r Right) String() string { return rightNames[r] }

// UnmarshalText takes the name of a right that a credential can have.
func (r *Right) UnmarshalText(text []byte) error {
	i := slices.Index(rightNames, string(text))
	if i < int(Read) || i > int(Admin) {
		return fmt.Errorf("a right is %v, %v or %v", Read, Write, Admin)
	}
	*r = Right(i)
	return nil
}
