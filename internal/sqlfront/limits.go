//go:build gms_pure_go

package sqlfront

// MaxPacketBytes is max_allowed_packet: the size of a client's message, and of a string that a function returns.
const MaxPacketBytes = 64 << 20
