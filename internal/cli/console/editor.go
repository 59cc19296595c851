package console

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/term"
)

const (
	// maxHeld bounds the notices kept while a command has the terminal.
	maxHeld           = 100
	completionTimeout = 2 * time.Second
	// fullLine is the number of characters at which the line editor ignores further keys.
	fullLine = 4096
)

// editor is the console on a terminal. History is kept in memory only, since
// commands may hold passwords.
type editor struct {
	fd       int
	terminal *term.Terminal

	mu      sync.Mutex
	reading bool
	held    []string
	missed  int
}

func newEditor(in, out *os.File) *editor {
	streams := struct {
		io.Reader
		io.Writer
	}{&keyboard{source: in}, out}
	return &editor{fd: int(in.Fd()), terminal: term.NewTerminal(streams, "")}
}

func (e *editor) readLine(ctx context.Context, shell Shell, prompt string) (string, error) {
	normal, err := term.MakeRaw(e.fd)
	if err != nil {
		return "", err
	}
	defer term.Restore(e.fd, normal) //nolint:errcheck // a terminal that is gone needs no restoring
	if width, height, err := term.GetSize(e.fd); err == nil && width > 0 {
		_ = e.terminal.SetSize(width, height)
	}
	e.terminal.SetPrompt(prompt)
	e.terminal.AutoCompleteCallback = func(line string, pos int, key rune) (string, int, bool) {
		if key != '\t' {
			return "", 0, false
		}
		ctx, cancel := context.WithTimeout(ctx, completionTimeout)
		defer cancel()
		head, choices := complete(line[:pos], shell.Complete(ctx, line[:pos]))
		if len(choices) > 0 {
			e.notify(strings.Join(choices, "  "))
		}
		return head + line[pos:], len(head), true
	}
	e.setReading(true)
	defer e.setReading(false)
	line, err := Interruptibly(ctx, e.terminal.ReadLine)
	if errors.Is(err, term.ErrPasteIndicator) {
		err = nil
	}
	if utf8.RuneCountInString(line) >= fullLine {
		e.notify(fmt.Sprintf("The line is too long, and is ignored: at a terminal the limit is %d characters.", fullLine-1))
		line = ""
	}
	return line, err
}

// complete extends the last word of head as far as the candidates agree. If that
// adds nothing, it returns them as choices to show.
func complete(head string, candidates []string) (completed string, choices []string) {
	start := strings.LastIndexAny(head, " ;(,=") + 1
	word := head[start:]
	candidates = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(candidates))), func(c string) bool {
		return !strings.HasPrefix(strings.ToUpper(c), strings.ToUpper(word))
	})
	if len(candidates) == 0 {
		return head, nil
	}
	shared := []rune(candidates[0])
	for _, c := range candidates[1:] {
		for !strings.HasPrefix(c, string(shared)) {
			shared = shared[:len(shared)-1]
		}
	}
	switch common := string(shared); {
	case len(candidates) == 1 && !strings.HasSuffix(common, "="):
		return head[:start] + common + " ", nil
	case len(common) > len(word):
		return head[:start] + common, nil
	default:
		return head, candidates
	}
}

func (e *editor) setReading(reading bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.reading = reading
	if !reading {
		return
	}
	for _, line := range e.held {
		fmt.Fprintln(e.terminal, line)
	}
	if e.missed > 0 {
		fmt.Fprintf(e.terminal, "(%d more reports; LOG shows them)\n", e.missed)
	}
	e.held, e.missed = nil, 0
}

func (e *editor) notify(line string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.reading:
		fmt.Fprintln(e.terminal, line)
	case len(e.held) < maxHeld:
		e.held = append(e.held, line)
	default:
		e.missed++
	}
}
