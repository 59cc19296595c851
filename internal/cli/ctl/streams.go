package ctl

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/report"
)

// terminalOf returns the descriptor of a standard stream, if it is a terminal.
func terminalOf[S any](stream S) (fd int, ok bool) {
	file, ok := any(stream).(*os.File)
	if !ok {
		return 0, false
	}
	return int(file.Fd()), term.IsTerminal(int(file.Fd()))
}

// hint tells a person at a terminal why nothing seems to happen, unless it is
// stopped within a second.
func (a *app) hint(text string) (stop func() bool) {
	return time.AfterFunc(time.Second, func() {
		if _, ok := terminalOf(a.stderr); ok {
			fmt.Fprintln(a.stderr, report.Printable(text))
		}
	}).Stop
}

// copyStream is io.Copy in pieces that fill four segments of the default size.
func copyStream(to io.Writer, from io.Reader) (int64, error) {
	const piece = 4 * (16384 - 20)
	return io.CopyBuffer(struct{ io.Writer }{to}, struct{ io.Reader }{from}, make([]byte, piece))
}

// readLines passes on each line of an input, until that or ctx ends.
func readLines(ctx context.Context, from io.Reader, into chan<- string) error {
	for lines := textfile.NewLines(from, 64<<10); ; {
		text, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		select {
		case into <- text:
		case <-ctx.Done():
			return nil
		}
	}
}
