package codec

import (
	"errors"
	"hash/crc32"
)

// ErrChecksum is the cause of most corruption.
var ErrChecksum = errors.New("the checksum does not match")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum is the CRC-32C of data.
func Checksum(data []byte) uint32 { return ExtendChecksum(0, data) }

// ExtendChecksum returns the checksum of the bytes whose checksum is sum, followed by data.
func ExtendChecksum(sum uint32, data []byte) uint32 { return crc32.Update(sum, castagnoli, data) }
