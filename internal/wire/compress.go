package wire

import (
	"fmt"
	"slices"
)

const (
	compressionEscape = 0x27
	runSize           = 3 // the escape, a count and the character
	shortestRun       = 4
	longestRun        = 255
)

// Compress writes as much of text as fits into segment, with runs of one
// character shortened. A run's three bytes are never split, so each segment
// expands by itself. It returns the bytes written and the bytes of text used.
func Compress(segment, text []byte) (written, used int) {
	for used < len(text) {
		c, run := text[used], 1
		for run < longestRun && used+run < len(text) && text[used+run] == c {
			run++
		}
		room := segment[written:]
		switch {
		case len(room) == 0:
			return written, used
		case run < shortestRun && c != compressionEscape:
			room[0] = c
			written++
			used++
		case len(room) < runSize:
			return written, used
		default:
			room[0], room[1], room[2] = compressionEscape, byte(run), c
			written += runSize
			used += run
		}
	}
	return written, used
}

// ExpandedSize returns the length of a compressed segment's text.
func ExpandedSize(segment []byte) (int, error) {
	size := 0
	for {
		at := slices.Index(segment, compressionEscape)
		switch {
		case at < 0:
			return size + len(segment), nil
		case len(segment)-at < runSize:
			return 0, fmt.Errorf("%w: compressed segment ends within a run", ErrMalformed)
		case segment[at+1] == 0:
			return 0, fmt.Errorf("%w: compressed segment has a run of no characters", ErrMalformed)
		}
		size += at + int(segment[at+1])
		segment = segment[at+runSize:]
	}
}

// Expand fills text, whose length ExpandedSize gave, from a compressed segment.
func Expand(text, segment []byte) {
	for len(segment) > 0 {
		if segment[0] != compressionEscape {
			text[0] = segment[0]
			text, segment = text[1:], segment[1:]
			continue
		}
		run := text[:segment[1]]
		for i := range run {
			run[i] = segment[2]
		}
		text, segment = text[len(run):], segment[runSize:]
	}
}
