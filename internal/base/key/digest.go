package key

import "math/bits"

// Digest squeezes the start of k into a number. Keys whose digests differ are ordered as their digests are.
// Unlike a Head, it tells apart keys that begin with several small numbers.
//
// Each eight bytes become a code, and the codes are cut off at 64 bits. Those that are no natural number
// are their own code, which starts with a zero. A natural number's is a one, its length, and its digits after the first.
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
