package datacom

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/process"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/wakeup"
)

// MaxPrograms is how many stations of a node may have a program as their MCS.
const MaxPrograms = 256

// startProgram gives a new station to the program that its MCS names. It needs the Server's lock.
func (s *Server) startProgram(st *station, title string) {
	c := st.circuit
	h := newHold(c.life, title, st)
	c.do(func() { h.seizeLocked(st, dcp.Nobody) })
	s.workers.Go(func() {
		defer h.release()
		reported := ""
		for pause := time.Duration(0); h.life.Err() == nil; wakeup.Sleep(h.life, pause) {
			began := time.Now()
			err := s.runProgram(h, title)
			if pause = backOff(pause, time.Since(began)); h.life.Err() == nil && (err.Error() != reported || pause == dcp.FirstPause) {
				reported = err.Error()
				s.warn(st.name, "the MCS %s of terminal %s will be started again: %v", title, st.name, err)
			}
		}
	})
}

// runProgram runs an MCS once, with the station's messages as the lines of its standard
// input and output. It returns why that ended.
func (s *Server) runProgram(h *hold, title string) (err error) {
	select {
	case s.programs <- struct{}{}:
		defer func() { <-s.programs }()
	default:
		return fmt.Errorf("%d are running, which is the limit", MaxPrograms)
	}
	st := h.stations[0]
	spec := process.Spec{Environment: []string{"BNA_STATION=" + st.name, "BNA_LINE=" + st.circuit.name}}
	// A source is in upper case, and programs seldom are.
	if spec.Program, err = process.Find(s.hosts.Config(), caller.System(), title); fault.Code(err) == fault.NotFound {
		spec.Program, err = process.Find(s.hosts.Config(), caller.System(), strings.ToLower(title))
	}
	if err != nil {
		return err
	}
	if spec.Account, err = process.LookupAccount(st.circuit.identity.settings.Account); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(h.life)
	defer cancel()
	p, err := process.Start(ctx, spec)
	if err != nil {
		return err
	}
	// Only a program that runs is the station's reader, or the line would wait for one that
	// cannot acknowledge. A station that was taken away needs neither change.
	_ = h.with(st, func() error { st.Attach(dcp.Program); return nil })
	defer func() { _ = h.with(st, func() error { st.Detach(); return nil }) }()
	t, fed, complaint := &textLink{hold: h}, make(chan struct{}), make(chan string, 1)
	go func() {
		defer close(fed)
		_ = t.copyInput(ctx, p.Input) // its output says how it ended
	}()
	go func() { complaint <- p.LastError() }()
	if err = t.copyOutput(p.Output); err != nil {
		cancel()
	}
	result, said := p.Wait(), <-complaint
	cancel()
	p.Close()
	<-fed
	clear(h.handed) // what it was not given waits for the next
	return cmp.Or(err, errors.New(strings.TrimSuffix(fmt.Sprintf("it ended with %s: %s", cmp.Or(result.Signal, fmt.Sprint("status ", result.ExitStatus)), said), ": ")))
}
