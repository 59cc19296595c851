package console

import (
	"io"
	"unicode/utf8"
)

const (
	interrupt, escape = 0x03, 0x1B
	// endAndErase is Ctrl-E and Ctrl-U.
	endAndErase = "\x05\x15"
	// maxEscape is longer than the escape sequence of any key.
	maxEscape = 32
)

// keyboard is a terminal's input as the line editor needs it.
//
// Ctrl-C abandons the line, as in a shell; the editor would take it for the end of
// input. Bytes that are not UTF-8 are left out, and an escape sequence that does not
// end is ended, since either would stall the editor until its small buffer was full.
type keyboard struct {
	source  io.Reader
	partial []byte // the start of a character
	escaped int    // the length of an escape sequence that has not ended
	keys    []byte // for the editor
}

func (k *keyboard) Read(p []byte) (n int, err error) {
	if len(k.keys) == 0 {
		n, err = k.source.Read(p)
		k.partial = append(k.partial, p[:n]...)
		for utf8.FullRune(k.partial) {
			key, size := utf8.DecodeRune(k.partial)
			k.partial = k.partial[size:]
			k.press(key)
		}
	}
	n = copy(p, k.keys)
	k.keys = k.keys[n:]
	return n, err
}

func (k *keyboard) press(key rune) {
	before := len(k.keys)
	switch key {
	case utf8.RuneError:
	case interrupt:
		k.keys = append(k.keys, endAndErase...)
	default:
		k.keys = utf8.AppendRune(k.keys, key)
	}
	switch {
	case 'a' <= key && key <= 'z', 'A' <= key && key <= 'Z', key == '~':
		k.escaped = 0 // the editor ends every sequence at one of these
	case k.escaped >= maxEscape:
		k.keys, k.escaped = append(k.keys, '~'), 0
	case k.escaped > 0, key == escape:
		k.escaped += len(k.keys) - before
	}
}
