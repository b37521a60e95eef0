package expr

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kivi-engine/kivi/internal/base/value"
)

var encodingFunctions = []function{
	{"md5(s)", "", "string", "The MD5 hash of a string or of bytes, in hexadecimal.",
		encoder(1, func(dst, s []byte) []byte { sum := md5.Sum(s); return hex.AppendEncode(dst, sum[:]) })},
	{"sha1(s)", "", "string", "The same for SHA-1.",
		encoder(2, func(dst, s []byte) []byte { sum := sha1.Sum(s); return hex.AppendEncode(dst, sum[:]) })},
	{"sha256(s)", "", "string", "The same for SHA-256.",
		encoder(2, func(dst, s []byte) []byte { sum := sha256.Sum256(s); return hex.AppendEncode(dst, sum[:]) })},
	{"hex(x)", "to_hex", "string", "An integer, a string or bytes in hexadecimal.", inBase("%X", "%02X", 2)},
	{"bin(x)", "to_binary", "string", "The same in binary.", inBase("%b", "%08b", 8)},
	{"unhex(s)", "from_hex", "bytes", "The bytes that `s` has in hexadecimal.", decoder(stringType, bytesType, unhex)},
	{"to_base64(s)", "base64", "string", "Bytes or a string in Base64.", encoder(2, base64.StdEncoding.AppendEncode)},
	{"from_base64(s)", "", "bytes", "The bytes that `s` has in Base64.", decoder(stringType, bytesType, base64.StdEncoding.AppendDecode)},
	{"encode(s)", "", "bytes", "The bytes of a string in UTF-8.", call(bytesType, relabel{}, stringType)},
	{"decode(bytes)", "", "string", "The string that bytes have in UTF-8.", decoder(bytesType, stringType, appendUTF8)},
	{"url_encode(s)", "", "string", "`s` with an escape such as `%20` for each byte that a URL reserves.", encoder(3, urlEncode)},
	{"url_decode(s)", "", "string", "`s` with such escapes undone.", decoder(stringType, stringType, urlDecode)},
}

// encoder builds a function of a string or of bytes whose result is up to factor times as long.
func encoder(factor int, encode rewrite) builder {
	op := rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		if len(args[0].Data) > maxVectorBytes/factor {
			return outcome{}, errLongText
		}
		return stringOf(encode(buffer, args[0].Data)), nil
	})
	return func(name string, args []*Expr) (*Expr, error) {
		return growing(call(stringType, op, textType(args[0])), factor)(name, args)
	}
}

func decoder(from, to value.Type, decode func(dst, text []byte) ([]byte, error)) builder {
	return failing(call(to, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
		data, err := decode(buffer, args[0].Data)
		return stringOf(data), err
	}), from))
}

// inBase builds a function from the formats of an integer and of a byte.
func inBase(ofInt, ofByte string, digitsPerByte int) builder {
	return func(name string, args []*Expr) (*Expr, error) {
		if args[0].Type == intType {
			return growing(call(stringType, rowwise(func(args []value.Value, buffer []byte) (outcome, error) {
				return stringOf(fmt.Appendf(buffer, ofInt, uint64(args[0].Int))), nil
			}), intType), 2)(name, args)
		}
		var table []byte
		for b := range 256 {
			table = fmt.Appendf(table, ofByte, b)
		}
		return encoder(digitsPerByte, func(dst, text []byte) []byte {
			for _, b := range text {
				dst = append(dst, table[int(b)*digitsPerByte:][:digitsPerByte]...)
			}
			return dst
		})(name, args)
	}
}

func unhex(dst, text []byte) ([]byte, error) {
	if len(text)%2 == 1 {
		text = append([]byte{'0'}, text...)
	}
	return hex.AppendDecode(dst, text)
}

func appendUTF8(dst, text []byte) ([]byte, error) {
	if !utf8.Valid(text) {
		return nil, errors.New("the bytes are not valid UTF-8")
	}
	return append(dst, text...), nil
}

func urlEncode(dst, text []byte) []byte {
	const digits = "0123456789ABCDEF"
	for _, b := range text {
		if isAlphanumeric(b) || strings.IndexByte("-_.~", b) >= 0 {
			dst = append(dst, b)
		} else {
			dst = append(dst, '%', digits[b>>4], digits[b&15])
		}
	}
	return dst
}

// urlDecode keeps a % that starts no escape, which net/url would refuse.
func urlDecode(dst, text []byte) ([]byte, error) {
	for i := 0; i < len(text); i++ {
		b := text[i]
		if b == '%' && i+2 < len(text) {
			if n, err := strconv.ParseUint(string(text[i+1:i+3]), 16, 8); err == nil {
				b, i = byte(n), i+2
			}
		}
		dst = append(dst, b)
	}
	return appendUTF8(dst[:0], dst)
}
