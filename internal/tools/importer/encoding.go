package importer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// adviseEncoding adds the remedy to these errors.
var (
	errNotUTF8 = errors.New("the text is not valid in the file's encoding")
	errNUL     = errors.New("the header has NUL bytes, so this is not CSV in the encoding that it was read in")
)

// adviseEncoding says what to do about an error of the encoding, and returns any other as it is.
func adviseEncoding(err error, given Encoding) error {
	switch {
	case !errors.Is(err, errNotUTF8) && !errors.Is(err, errNUL):
		return err
	case given.name != "":
		return fmt.Errorf("%w; the file is damaged, or is not in %s", err, given.name)
	default:
		return fmt.Errorf("%w; name its encoding, as in --encoding windows-1251", err)
	}
}

// Encoding is a character encoding. The zero value leaves it to the file.
type Encoding struct {
	charset encoding.Encoding
	// name is how the user wrote it.
	name string
}

// UnmarshalText reads a name such as windows-1251, cp850, shift_jis or utf-16le.
func (e *Encoding) UnmarshalText(text []byte) (err error) {
	name := strings.ToLower(string(text))
	if windows, found := windowsCodePages[name]; found {
		name = windows
	}
	if e.charset, err = htmlindex.Get(name); err != nil {
		e.charset, err = ianaindex.IANA.Encoding(name)
	}
	if err != nil || e.charset == nil || e.charset == encoding.Replacement {
		return fmt.Errorf("%q is not an encoding; use one such as utf-8, utf-16le, windows-1251, cp850, shift_jis, gbk or euc-kr", text)
	}
	e.name = string(text)
	return nil
}

// windowsCodePages has the names that neither index knows.
var windowsCodePages = map[string]string{
	"cp874": "windows-874", "cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "latin-1": "latin1",
}

const utf8Mark = "\ufeff"

// markedEncodings lists the byte-order marks, the longest first.
var markedEncodings = []struct {
	mark    string
	charset encoding.Encoding
}{
	{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{utf8Mark, unicode.UTF8},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
}

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

// decoded is the text of a file in UTF-8, which has not been validated yet.
type decoded struct {
	io.Reader
	// mark is the byte-order mark that it had.
	mark string
}

// decode reads a file in the encoding that its byte-order mark names, or else in the given one.
func decode(file io.Reader, given Encoding) decoded {
	const sniffedBytes = 64
	buffered := bufio.NewReader(file)
	head, _ := buffered.Peek(sniffedBytes) // An error comes again with the read.
	text, charset := decoded{Reader: buffered}, given.charset
	if charset == nil {
		charset = unmarkedEncoding(head)
	}
	for _, m := range markedEncodings {
		if bytes.HasPrefix(head, []byte(m.mark)) {
			text.mark, charset = m.mark, m.charset
			_, _ = buffered.Discard(len(m.mark))
			break
		}
	}
	// The decoder of UTF-8 would hide bad bytes behind U+FFFD.
	if page, ok := charset.(*charmap.Charmap); ok && given.name != "" {
		text.Reader = transform.NewReader(buffered, withControls{page: page})
	} else if charset != unicode.UTF8 {
		genuine, _ := charset.NewEncoder().Bytes(replacement) // Most code pages have no such character.
		text.Reader = transform.NewReader(buffered, strictDecoder{charset.NewDecoder(), genuine})
	}
	return text
}

// unmarkedEncoding knows UTF-16 by the zero in every other byte of an ASCII header.
func unmarkedEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch most := len(head) / 4; {
	case zeros[0] == 0 && zeros[1] > most:
		return utf16LE
	case zeros[1] == 0 && zeros[0] > most:
		return utf16BE
	default:
		return unicode.UTF8
	}
}

var replacement = []byte(string(utf8.RuneError))

// strictDecoder turns the U+FFFD that a decoder gives for bad bytes into invalid UTF-8, which is later refused with its line.
type strictDecoder struct {
	transform.Transformer
	// genuine is how the encoding itself spells U+FFFD, if it can.
	genuine []byte
}

func (u strictDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	written, read, err = u.Transformer.Transform(dst, src, atEOF)
	if len(u.genuine) > 0 && bytes.Contains(src[:read], u.genuine) {
		return written, read, err
	}
	for {
		i := bytes.Index(dst[:written], replacement)
		if i < 0 {
			return written, read, err
		}
		dst[i] = 0xff
	}
}

// withControls decodes a single-byte code page. An unassigned byte from 0x80 to 0x9F becomes the control character of ISO 8859, as in
// browsers and Windows. Any other unassigned byte becomes invalid UTF-8.
type withControls struct {
	transform.NopResetter
	page *charmap.Charmap
}

func (w withControls) Transform(dst, src []byte, _ bool) (written, read int, err error) {
	for ; read < len(src); read++ {
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		switch c := w.page.DecodeByte(src[read]); {
		case c != utf8.RuneError:
			written += utf8.EncodeRune(dst[written:], c)
		case src[read] <= 0x9f:
			written += utf8.EncodeRune(dst[written:], rune(src[read]))
		default:
			dst[written] = 0xff
			written++
		}
	}
	return written, read, nil
}

// looksWestern reports whether a file that is not UTF-8 can be taken for Windows-1252: its bytes above ASCII come in short runs, as accents
// do. Other scripts fill whole words with such bytes, and damaged UTF-8 has valid sequences too.
func looksWestern(file io.Reader) (bool, error) {
	const longestRun = 3
	text := bufio.NewReader(file)
	for run := 0; run <= longestRun; {
		r, size, err := text.ReadRune()
		switch {
		case errors.Is(err, io.EOF):
			return true, nil
		case err != nil || size > 1:
			return false, err
		case r == utf8.RuneError:
			run++
		default:
			run = 0
		}
	}
	return false, nil
}
