package auth

import (
	"fmt"
	"net"
)

// IsLoopback reports whether a host is this machine alone. It looks up no name.
func IsLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// Bindable returns an address as it is bound, and whether other machines could reach it. usual is an example for the error.
func Bindable(address, usual string) (bound string, exposed bool, _ error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return "", false, fmt.Errorf("%q is not an address to listen on; give host:port, such as %s", address, usual)
	}
	// A resolver could give the name another address.
	if host == "localhost" {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, port), !IsLoopback(host), nil
}
