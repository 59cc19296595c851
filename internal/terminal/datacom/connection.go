package datacom

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc/terminal"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// promptDelay is how long output with no line end waits for one. It is then sent as a
	// prompt, without carriage control.
	promptDelay = 50 * time.Millisecond
	// typeAhead is how many lines may wait for a program to read them.
	typeAhead = 64
)

// connection is the CONNECT case of station transfer: a program at any host, on a
// pseudo-terminal, for the user of a station.
type connection struct {
	life    context.Context
	end     context.CancelCauseFunc
	typed   chan string
	breaks  chan struct{}
	workers sync.WaitGroup
}

func (s *session) start(id caller.Identity, host, program string, arguments []string) (*connection, error) {
	var kind *ndl.Terminal
	initiate := &hostpb.Initiate{Program: program, Terminal: &hostpb.Terminal{NoEcho: true}}
	for _, argument := range arguments {
		initiate.Arguments = append(initiate.Arguments, []byte(argument))
	}
	if err := s.look(s.station, func() error {
		kind = s.station.Definition().Terminal
		initiate.Terminal.Window = &hostpb.Window{Rows: uint32(s.station.Attributes().Page), Columns: uint32(s.station.Attributes().Width)}
		return nil
	}); err != nil {
		return nil, err
	}
	c := &connection{typed: make(chan string, typeAhead), breaks: make(chan struct{}, 1)}
	c.life, c.end = context.WithCancelCause(s.life)
	slow := time.AfterFunc(patience, func() { c.end(errors.New("the host did not answer")) })
	remote, err := terminal.Connect(c.life, s.server.hosts, host, id, nil, initiate)
	if slow.Stop(); err != nil {
		c.end(err)
		return nil, err
	}
	s.say("Connected to " + strings.ToUpper(host) + ":" + program + ".")
	output := make(chan []byte)
	c.workers.Go(func() { c.read(remote, output) })
	c.workers.Go(func() { c.write(remote) })
	c.workers.Go(func() {
		for await(c.life, c.breaks) == nil {
			_ = remote.Break() // read notices a host that has gone
		}
	})
	c.workers.Go(func() {
		defer remote.Close()
		c.end(c.show(output, func(text []byte, toggles ndl.Toggles) error {
			return s.send(c.life, s.station, dcp.Message{Text: fit(string(text), kind), Toggles: toggles})
		}))
	})
	return c, nil
}

// typeLine reports whether there was room for the line.
func (c *connection) typeLine(text string) bool {
	select {
	case c.typed <- text + "\n":
		return true
	default:
		return false
	}
}

func (c *connection) interrupt() { wakeup.Send(c.breaks) }

func (c *connection) write(to io.Writer) {
	for {
		select {
		case text := <-c.typed:
			_, _ = io.WriteString(to, text) // read notices a host that has gone
		case <-c.life.Done():
			return
		}
	}
}

// read closes its channel when the program has ended.
func (c *connection) read(from io.Reader, output chan<- []byte) {
	defer close(output)
	for {
		buffer := make([]byte, 1024)
		n, err := from.Read(buffer)
		if err != nil {
			if !errors.Is(err, io.EOF) {
				c.end(err)
			}
			return
		}
		select {
		case output <- buffer[:n]:
		case <-c.life.Done():
			return
		}
	}
}

// show makes a message of each line of the output. It returns io.EOF after the last.
func (c *connection) show(output <-chan []byte, send func([]byte, ndl.Toggles) error) (err error) {
	var rest []byte
	for err == nil {
		var late <-chan time.Time
		if len(rest) > 0 {
			late = time.After(promptDelay)
		}
		select {
		case more, open := <-output:
			if !open && len(rest) > 0 {
				err = send(rest, dcp.NewLineAfter)
			}
			if !open {
				return errors.Join(err, io.EOF)
			}
			rest, err = sendLines(append(rest, more...), send)
		case <-late:
			rest, err = nil, send(bytes.TrimSuffix(rest, []byte("\r")), 0)
		}
	}
	return err
}

// sendLines sends each whole line, and any part of one that fills a message. It returns the rest.
func sendLines(text []byte, send func([]byte, ndl.Toggles) error) (rest []byte, err error) {
	for err == nil {
		line, after, whole := bytes.Cut(text, []byte("\n"))
		switch {
		case len(line) > ndl.MaxText:
			cut := ndl.MaxText
			for cut > ndl.MaxText-utf8.UTFMax && !utf8.RuneStart(text[cut]) {
				cut--
			}
			text, err = text[cut:], send(text[:cut], 0)
		case whole:
			text, err = after, send(bytes.TrimRight(line, "\r"), dcp.NewLineAfter)
		default:
			return text, nil
		}
	}
	return nil, err
}

// close hangs up on the program, and says how it ended.
func (c *connection) close() string {
	c.end(nil)
	c.workers.Wait()
	if cause := context.Cause(c.life); !errors.Is(cause, io.EOF) {
		return "Disconnected: " + cause.Error()
	}
	return "The program has ended."
}
