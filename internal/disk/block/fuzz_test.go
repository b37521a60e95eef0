package block

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/codec"
	"github.com/kivi-engine/kivi/internal/test/check"
)

// mendChecksums lets changed bytes reach the code behind the checksums.
func mendChecksums(data []byte) {
	if len(data) < prefixBytes {
		return
	}
	length := int(binary.LittleEndian.Uint32(data[4:]))
	if length < prefixBytes || length > len(data) {
		return
	}
	header, body := codec.NewReader(data[prefixBytes:length]), codec.NewReader(data[length:])
	_, _, _ = header.Byte(), header.Uvarint(), header.Bytes()
	for range header.Count() {
		_, stored, _ := header.Byte(), body.Take(int(header.Uvarint())), header.Uvarint()
		if sum := header.Take(4); header.Err() == nil {
			binary.LittleEndian.PutUint32(sum, codec.Checksum(stored))
		}
	}
	binary.LittleEndian.PutUint32(data, codec.Checksum(data[4:length]))
}

// A block that decodes also verifies, and is the same once it has been stored again.
func FuzzBlock(f *testing.F) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, sections := range [][][]byte{nil, {[]byte("raw"), nil, bytes.Repeat([]byte("packed "), 40), numbers(1, func() uint64 { return random.Uint64N(5) })}} {
		data := new(Encoder).Encode(&Block{Kind: Leaf, Table: 300, FirstKey: []byte("k"), Sections: sections})
		f.Add(data, true)
		f.Add(data, false)
	}
	f.Fuzz(func(t *testing.T, data []byte, mend bool) {
		if data = bytes.Clone(data); mend {
			mendChecksums(data)
		}
		b, err := decode(data)
		if err != nil || b.Size() > 1<<20 {
			return
		}
		check.OK(t, Verify(data))
		again, err := decode(new(Encoder).Encode(b))
		check.OK(t, err)
		check.Equal(t, again, b)
	})
}
