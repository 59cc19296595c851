package tunnel

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/hostsvc/process"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/portstream/splice"
)

const (
	// exitPatience is how long a program may go on once both its streams have ended, as to
	// save what it was sent.
	exitPatience = time.Minute
	// resultPatience is how long the end of its output waits to learn whether it was killed.
	resultPatience = time.Second
)

// program is a process whose standard input and output are one caller's connection.
type program struct {
	*process.Process
	title string
	// ended is closed once the process has ended, and that has been logged.
	ended   chan struct{}
	closing sync.Once
}

func (s service) startProgram(ctx context.Context, t *tunnel, peer port.Peer) (_ splice.Local, err error) {
	c := t.Config()
	spec := process.Spec{Arguments: s.Arguments, Environment: []string{
		"BNA_HOST=" + c.HostName, "BNA_SERVICE=" + t.name, "BNA_ORIGIN=" + peer.Host, "BNA_USERCODE=" + peer.Usercode,
	}}
	if spec.Program, err = process.Find(c, caller.System(), s.Program); err != nil {
		return nil, err
	}
	if spec.Account, err = process.LookupAccount(s.Account); err != nil {
		return nil, err
	}
	p := &program{title: s.Program, ended: make(chan struct{})}
	if p.Process, err = process.Start(ctx, spec); err != nil {
		return nil, err
	}
	t.workers.Go(func() {
		defer close(p.ended)
		// Standard error is the operator's to read. Mixed into the output it would break the caller's protocol.
		said := p.LastError()
		if said != "" {
			said = ": " + said
		}
		if status := p.Wait().ExitStatus; status > 0 {
			if text := fmt.Sprintf("%s: %s exited with status %d%s", t.label, p.title, status, said); t.repeats.IsNews(text) {
				t.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_SERVICE, Host: peer.Host, Text: text})
			}
		}
	})
	return p, nil
}

// Read fails at the end of the output of a program that was killed, so that the caller does
// not take a part of an answer for the whole. An exit status is the program's own affair.
func (p *program) Read(into []byte) (int, error) {
	n, err := p.Output.Read(into)
	if errors.Is(err, io.EOF) && p.await(resultPatience) {
		if signal := p.Wait().Signal; signal != "" {
			return n, fmt.Errorf("%s was ended by %s", p.title, signal)
		}
	}
	return n, err
}

func (p *program) await(patience time.Duration) bool {
	timeout := time.NewTimer(patience)
	defer timeout.Stop()
	select {
	case <-p.ended:
		return true
	case <-timeout.C:
		return false
	}
}

func (p *program) Write(data []byte) (int, error) {
	n, err := p.Input.Write(data)
	if err != nil {
		err = fmt.Errorf("%s has stopped reading its input", p.title)
	}
	return n, err
}

func (p *program) CloseWrite() error { return p.Input.Close() }

func (p *program) Close() error {
	p.await(exitPatience)
	p.Reset()
	return nil
}

func (p *program) Reset() { p.closing.Do(p.Process.Close) }
