package key

import "math/bits"

// Digest compresses the start of k into 64 bits. Keys whose digests differ are ordered as their digests are. Unlike [Head], it
// distinguishes keys that begin with several small numbers.
//
// Each eight bytes of the key become a variable-length code, and the codes are cut off at 64 bits. The code of an encoded non-negative
// integer is a one bit, its bit length, and its bits after the leading one. Any other eight bytes start with a zero bit, and are their own
// code.
func Digest(k []byte) (digest uint64) {
	const lengthBits = 6
	for used := 0; used < 64 && len(k) > 0; k = k[min(IntBytes, len(k)):] {
		word := Head(k)
		if word < signBit {
			return digest | word>>used
		}
		number := word - signBit
		length := bits.Len64(number)
		code := signBit | uint64(length)<<(63-lengthBits) | number<<(65-length)>>(1+lengthBits)
		digest, used = digest|code>>used, used+1+lengthBits+max(length-1, 0)
	}
	return digest
}
