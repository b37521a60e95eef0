package wire

import (
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/layout"
)

// Protocol is the version of the calls. Fields and calls may be added within a version. A node serves clients of
// earlier versions, but works only with nodes of its own version.
const Protocol = 2

// Hello is the first call on every connection. A client repeats it as a ping.
const Hello Method[Greeting, Greeting] = "/kivi/Hello"

// ClientID is drawn at random by a client, and tells a node which connections belong together.
type ClientID uint64

// Greeting is the request and the result of Hello.
type Greeting struct {
	Protocol int `cbor:"1,keyasint"`

	// Client and Token are the caller's. A node sends neither.
	Client ClientID `cbor:"20,keyasint,omitempty"`
	Token  string   `cbor:"21,keyasint,omitempty"`

	// The rest is what a node tells a client.
	Cluster string `cbor:"22,keyasint,omitempty"`
	// Members has the address of every node that has not been drained.
	Members []string `cbor:"23,keyasint,omitempty"`
	// Serving says that a transaction could begin now without waiting.
	Serving bool `cbor:"24,keyasint,omitempty"`
	// Idle is how long the node keeps an unused connection. The client must stop using it well before.
	Idle time.Duration `cbor:"25,keyasint,omitempty"`
	// RequestBytes bounds a request.
	RequestBytes int `cbor:"26,keyasint,omitempty"`
	// Node and Reached are what a client needs for a backend.Ticket.
	Node    layout.NodeID `cbor:"27,keyasint,omitempty"`
	Reached Reached       `cbor:"28,keyasint,omitzero"`
	// Referral, if it is set, is the address of a node that the client should use for its next transactions.
	Referral string `cbor:"29,keyasint,omitempty"`
}

// CheckProtocol returns why the caller of a Hello can't be served, if it can't.
func (g Greeting) CheckProtocol() error {
	switch {
	case g.Client == 0 && g.Protocol != Protocol:
		return errs.Unsupported("the calling node speaks protocol %d, and the called one %d; run the same release on all nodes", g.Protocol, Protocol)
	case g.Protocol > Protocol:
		return errs.Unsupported("the client speaks protocol %d, and the server up to %d; upgrade the server", g.Protocol, Protocol)
	}
	return nil
}
