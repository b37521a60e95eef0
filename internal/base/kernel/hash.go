package kernel

// hashFactor is odd, so that a product with it loses no bit.
const hashFactor = 0x9E3779B97F4A7C15

// MixHash adds a digest to a hash.
func MixHash(hash, digest uint64) uint64 {
	x := (hash ^ digest) * hashFactor
	x = (x ^ x>>32) * hashFactor
	return x ^ x>>32
}

// MixHashes adds each of digests to its hash.
func MixHashes(hashes, digests []uint64) {
	n := 0
	if mix := active().mixHashes; mix != nil {
		n = whole(len(hashes))
		mix(hashes[:n], digests[:n])
	}
	for i, digest := range digests[n:len(hashes)] {
		hashes[n+i] = MixHash(hashes[n+i], digest)
	}
}
