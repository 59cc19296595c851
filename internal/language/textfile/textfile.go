// Package textfile reads text as people's editors save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	// ErrTooLarge is wrapped by Read for a file over its limit.
	ErrTooLarge = errors.New("file is too large")
	// ErrBinary is returned by Decode for data that is not text.
	ErrBinary = errors.New("not a text file: it holds NUL bytes")
)

// Read returns a file's bytes, and stops reading as soon as they pass limit.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s: %w: the limit is %d bytes", path, ErrTooLarge, limit)
	}
	return data, nil
}

// ReadPlain is Read for a file that may be read again, or while commands wait. It refuses
// a pipe, which gives its text once and may block for good, and any device but the null one.
// It does not open those, since that alone releases a pipe's writer or raises a port's DTR.
func ReadPlain(path string, limit int64) ([]byte, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() && path != os.DevNull {
		return nil, &fs.PathError{Op: "read", Path: path, Err: errors.New("it is not a plain file")}
	}
	return Read(path, limit)
}

// Decode returns data as UTF-8 with "\n" line ends. It takes UTF-8, UTF-16 and
// UTF-32, with or without a byte-order mark.
//
// A legacy code page cannot be told from the bytes, so they are kept, as invalid
// UTF-8. A parser can then ignore them in a comment and name the line elsewhere.
func Decode(data []byte) (string, error) {
	if wide := wideEncoding(data); wide != nil {
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	// DOS editors end a file with ^Z, and tapes pad it with NULs.
	text := strings.TrimRight(strings.TrimLeft(string(data), "\ufeff"), "\x1a\x00")
	if strings.Contains(text, "\x00") {
		return "", ErrBinary
	}
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text), nil
}

// wideEncoding recognizes UTF-16 and UTF-32 by the byte-order mark, or by the
// zero bytes of a first character in ASCII.
func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 2 {
		return nil
	}
	little := data[0] == 0xFF && data[1] == 0xFE || data[0] != 0 && data[1] == 0
	big := data[0] == 0xFE && data[1] == 0xFF || data[0] == 0 && data[1] != 0
	switch {
	case little && bytes.HasPrefix(data[2:], []byte{0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case little:
		return utf.UTF16(utf.LittleEndian, utf.IgnoreBOM)
	case big:
		return utf.UTF16(utf.BigEndian, utf.IgnoreBOM)
	case len(data) >= 4 && data[0] == 0 && data[1] == 0 && data[3] != 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	}
	return nil
}

// PlainRune undoes a word processor's changes, in the manner of strings.Map:
// curly quotes become straight, any space but a line end becomes a blank, and a
// character of no width is dropped.
func PlainRune(r rune) rune {
	switch r {
	case '\n':
		return r
	case '“', '”', '„', '‟':
		return '"'
	case '‘', '’', '‚', '‛':
		return '\''
	case '\u200b', '\u2060', '\ufeff':
		return -1
	}
	if unicode.IsSpace(r) {
		return ' '
	}
	return r
}
