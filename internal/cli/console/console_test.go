package console

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/creack/pty"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

// recorder is a Shell that passes on the lines it gets.
type recorder struct{ lines chan string }

func (recorder) Prompt() string { return "A> " }

func (recorder) Complete(context.Context, string) []string { return []string{"ROUTINGS", "STATION"} }

func (r recorder) Execute(_ context.Context, line string) error {
	r.lines <- line
	if line == "BAD" {
		return errors.New("refused")
	}
	return nil
}

func TestComplete(t *testing.T) {
	words := []string{"NET", "NETWORKVERSION", "NEIGHBOR", "SPEED=", "STATION"}
	for _, c := range []struct {
		head, want string
		choices    int
	}{
		{"add st", "add STATION ", 0},
		{"n", "NE", 0},
		{"NE", "NE", 3},
		{"(sp", "(SPEED=", 0},
		{"WT;st", "WT;STATION ", 0},
		{"x", "x", 0},
	} {
		if got, choices := complete(c.head, words); got != c.want || len(choices) != c.choices {
			t.Errorf("%q: got %q, %q", c.head, got, choices)
		}
	}
}

func TestScriptStopsAtTheFirstError(t *testing.T) {
	shell := recorder{make(chan string, 9)}
	err := New(strings.NewReader("\ufeffNET\r\n% note\n\nBAD\nWT\n"), io.Discard).Run(t.Context(), shell,
		func(line int, err error) error { return fmt.Errorf("line %d: %w", line, err) })
	if err == nil || err.Error() != "line 4: refused" || len(shell.lines) != 2 || <-shell.lines != "NET" {
		t.Errorf("got %v", err)
	}
}

func TestAScriptIsTheSameHoweverItWasSaved(t *testing.T) {
	for _, form := range []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			saved, err := form.NewEncoder().String(strings.ReplaceAll("% note\nSEND B café\n\nBAD\n\x1a", "\n", end))
			if err != nil {
				t.Fatal(err)
			}
			shell, failedAt := recorder{make(chan string, 9)}, 0
			err = New(iotest.OneByteReader(strings.NewReader(saved)), io.Discard).Run(t.Context(), shell,
				func(line int, _ error) error { failedAt = line; return nil })
			if err != nil || len(shell.lines) != 2 || <-shell.lines != "SEND B café" || failedAt != 4 {
				t.Errorf("%v with %q: %v, and a failure at line %d", form, end, err, failedAt)
			}
		}
	}
}

func TestALongLineIsNamed(t *testing.T) {
	err := New(strings.NewReader("\n"+strings.Repeat("x", maxLine+1)), io.Discard).Run(t.Context(), recorder{}, nil)
	if err == nil || err.Error() != "line 2: the line is too long: the limit is 1048576 bytes" {
		t.Errorf("got %v", err)
	}
}

func TestListContinuesOnTheNextLines(t *testing.T) {
	shell := recorder{make(chan string, 9)}
	script := "# note\nADD X (A=1,\r\n  B=\")\", % (\n  C=(2, 3)\n);\nSEND B oh :(\nSEND B well,\nADD Y (\n\nBAD\nADD Z (A=1,"
	var failedAt []int
	err := New(strings.NewReader(script), io.Discard).Run(t.Context(), shell,
		func(line int, _ error) error { failedAt = append(failedAt, line); return nil })
	close(shell.lines)
	var got []string
	for line := range shell.lines {
		got = append(got, line)
	}
	want := []string{"ADD X (A=1,\nB=\")\", % (\nC=(2, 3)\n);", "SEND B oh :(", "SEND B well,", "ADD Y (", "BAD", "ADD Z (A=1,"}
	if err != nil || !slices.Equal(got, want) || !slices.Equal(failedAt, []int{10}) {
		t.Errorf("got %q, failures at %v, %v", got, failedAt, err)
	}
}

// typist is a console on a pseudo-terminal.
type typist struct {
	recorder
	t        *testing.T
	keyboard *os.File
	console  *Console
	done     chan error
}

func newTypist(t *testing.T) *typist {
	keyboard, tty, err := pty.Open()
	if err != nil {
		t.Skip("no pseudo-terminals:", err)
	}
	t.Cleanup(func() { keyboard.Close(); tty.Close() })
	return &typist{recorder{make(chan string, 9)}, t, keyboard, New(tty, tty), make(chan error, 1)}
}

func (p *typist) start() { go func() { p.done <- p.console.Run(p.t.Context(), p.recorder, nil) }() }

func (p *typist) await(text string) {
	for screen := []byte{}; !bytes.HasSuffix(screen, []byte(text)); {
		var b [1]byte
		if _, err := p.keyboard.Read(b[:]); err != nil {
			p.t.Fatalf("waiting for %q after %q: %v", text, screen, err)
		}
		screen = append(screen, b[0])
	}
}

func (p *typist) enter(keys string) {
	p.await("A> ")
	_, _ = p.keyboard.WriteString(keys)
}

func TestTerminalHasCompletionHistoryAndNotices(t *testing.T) {
	p := newTypist(t)
	p.console.Notify("a report")
	p.start()
	p.await("a report")
	var got []string
	for _, keys := range []string{"junk\x03rou\t\r", "\x1b[A\r"} {
		p.enter(keys)
		got = append(got, <-p.lines)
	}
	p.enter("quit\r")
	if err := <-p.done; !errors.Is(err, ErrQuit) || !slices.Equal(got, []string{"ROUTINGS", "ROUTINGS"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestStrayBytesDoNotStallTheTerminal(t *testing.T) {
	p := newTypist(t)
	p.start()
	for _, c := range []struct{ keys, want string }{
		{"\x1b" + strings.Repeat("1", 300) + "\x03NET\r", "NET"},
		{"SEND B " + strings.Repeat("caf\xe9", 100) + "\r", "SEND B " + strings.Repeat("caf", 100)},
		{"SEND B " + strings.Repeat("€", 300) + "\r", "SEND B " + strings.Repeat("€", 300)},
	} {
		p.enter(c.keys)
		if got := <-p.lines; got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestALineThatTheTerminalCutsIsNotRun(t *testing.T) {
	p := newTypist(t)
	p.start()
	p.await("A> ")
	go func() { _, _ = p.keyboard.WriteString("SEND B " + strings.Repeat("x", fullLine) + "\r") }()
	p.await("\r\nA> ")
	if len(p.lines) > 0 {
		t.Errorf("a line of %d characters was run", len(<-p.lines))
	}
}
