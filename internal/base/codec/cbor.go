// Package codec has the encodings that files and messages share: CBOR for small records, a reader
// of binary fields, and the checksum.
//
// The fields of a CBOR record are numbered, and unknown ones are skipped, so that a later release can add some.
package codec

import (
	"bytes"
	"math"

	"github.com/fxamacker/cbor/v2"
)

// Text is not checked to be UTF-8, since a query may hold any bytes.
var decoder, _ = cbor.DecOptions{MaxArrayElements: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode()

var shortDecoder, _ = cbor.DecOptions{MaxArrayElements: 1 << 20, UTF8: cbor.UTF8DecodeInvalid}.DecMode()

// Encode returns a record as CBOR. It panics if the record's type cannot be encoded.
func Encode[T any](record T) []byte { return Append(nil, record) }

// Append appends a record as CBOR to dst.
func Append[T any](dst []byte, record T) []byte {
	buffer := bytes.NewBuffer(dst)
	if err := cbor.MarshalToBuffer(&record, buffer); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

// Decode decodes CBOR into a record, which shares no memory with data.
func Decode[T any](data []byte, record *T) error { return decoder.Unmarshal(data, record) }

// DecodeShort is Decode for a client's input. It refuses very long lists, whose elements take far more memory than their encoding.
func DecodeShort[T any](data []byte, record *T) error { return shortDecoder.Unmarshal(data, record) }

// Raw is a record that is left encoded.
type Raw = cbor.RawMessage
