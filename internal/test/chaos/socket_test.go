//go:build unix

package chaos

import "syscall"

// Socket is one end of a TCP connection on loopback, by its ports.
type Socket struct{ Local, Remote int }

// mostDescriptors is far above what a process of this test has open.
const mostDescriptors = 4096

// ownSockets yields those of this process that listen or are connected. A listener has no remote port.
func ownSockets(yield func(Socket) bool) {
	// Descriptors are given out from the lowest, so there are none after a long run of closed ones.
	const longRun = 256
	for fd, closed := 0, 0; fd < mostDescriptors && closed < longRun; fd++ {
		local, err := syscall.Getsockname(fd)
		if closed++; err != syscall.EBADF {
			closed = 0
		}
		if port := portOf(local); port != 0 {
			remote, _ := syscall.Getpeername(fd)
			listens, _ := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_ACCEPTCONN)
			if (remote != nil || listens != 0) && !yield(Socket{port, portOf(remote)}) {
				return
			}
		}
	}
}

func portOf(address syscall.Sockaddr) int {
	if inet, ok := address.(*syscall.SockaddrInet4); ok {
		return inet.Port
	}
	return 0
}

func (s Socket) isOwn() bool {
	for own := range ownSockets {
		if own == s {
			return true
		}
	}
	return false
}
