package catalog

import (
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/base/errs"
)

const sealKey = "seal"

// sequence numbers the writes to a catalog, from 1.
type sequence uint64

// seal is rewritten by every write.
type seal struct {
	Sequence sequence `cbor:"1,keyasint"`
	// Digest is the sum of the hashes of all other records.
	Digest uint64 `cbor:"2,keyasint"`
}

// contents is a catalog in memory.
type contents struct {
	records map[string][]byte
	seal    seal
}

// change sets a record, or with no value deletes it.
type change struct {
	key   string
	value []byte
}

func hash(key string, value []byte) uint64 {
	if len(value) == 0 {
		return 0
	}
	digest := xxhash.NewWithSeed(xxhash.Sum64String(key))
	_, _ = digest.Write(value)
	return digest.Sum64()
}

func (c *contents) digest() (sum uint64) {
	for key, value := range c.records {
		sum += hash(key, value)
	}
	return sum
}

// sealAfter returns the seal of the write that makes some changes.
func (c *contents) sealAfter(changes []change) seal {
	last := make(map[string][]byte, len(changes))
	for _, change := range changes {
		last[change.key] = change.value
	}
	next := seal{c.seal.Sequence + 1, c.seal.Digest}
	for key, value := range last {
		next.Digest += hash(key, value) - hash(key, c.records[key])
	}
	return next
}

func (c *contents) apply(changes []change, next seal) {
	for _, change := range changes {
		if c.records[change.key] = slices.Clone(change.value); len(change.value) == 0 {
			delete(c.records, change.key)
		}
	}
	c.seal = next
}

// each visits the records under a prefix in order, with the rest of their keys. The caller holds c.mu.
func each[T any](c *Catalog, prefix string, visit func(suffix string, record T)) error {
	var keys []string
	for key := range c.contents.records {
		if strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	for _, key := range keys {
		var record T
		if err := codec.Decode(c.contents.records[key], &record); err != nil {
			return errs.Corrupt(c.dir, 0, err)
		}
		visit(key[len(prefix):], record)
	}
	return nil
}
