package station

import (
	"context"
	"sync"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/station/dialog"
	"github.com/openbna/bna/internal/wakeup"
)

// The pauses between attempts double from the least to the most.
const (
	minPause      = 20 * time.Millisecond
	maxPause      = time.Second
	minModemPause = 5 * time.Second // telephone calls cost money
	maxModemPause = 5 * time.Minute
	// clearedPause is how long a standing call stays down after the other end
	// has cleared it.
	clearedPause = 10 * time.Second
)

// role decides who shows a password first.
type role uint8

const (
	equal     role = iota // a leased line or a permanent circuit: both at once
	calling               // this end
	answering             // the other end
)

// connection is an open connection port dialog: a line, or an X.25 circuit.
type connection struct {
	line     *line.Line
	medium   config.Medium
	circuit  dialog.Dialog
	role     role
	listener *listener // that accepted it
}

// maxFrame returns the longest frame for the line to receive. One somewhat too
// long gets as far as FRMR, and a damaged length field does not wait for 64 KiB.
func (st *station) maxFrame() int {
	return min(2*st.linkSettings(config.MediumNone, false).MaxInformation+256, line.MaxFrame)
}

func (st *station) lineOptions(c config.Line) line.Options {
	return line.Options{Config: c, MaxFrame: st.maxFrame(), Network: st.m.options.Network, Seed: st.m.random.Uint64()}
}

// connector returns the blocking step that opens a connection for the goal.
func (st *station) connector() func(context.Context) (connection, error) {
	c := st.config
	if st.goal == placeCall && st.call.data != "" && !c.Modem {
		c.Line = c.Calling(st.call.data)
	}
	made := connection{medium: c.Medium()}
	switch {
	case st.goal == awaitCalls:
		made.role = answering
	case st.goal == placeCall || c.Dial != "":
		made.role = calling
	}
	return st.kind().connector(st, c, made)
}

// enterService takes the manager's lock.
func (st *station) enterService(ctx context.Context) {
	st.m.mu.Lock()
	defer st.m.mu.Unlock()
	if ctx.Err() == nil {
		st.serving, st.since, st.reason, st.pause = true, time.Now(), reason{}, 0
	}
}

// startAttempt makes one connection after the pause that is due, and runs it to
// its end.
func (st *station) startAttempt() {
	m := st.m
	ctx, cancel := context.WithCancel(context.Background())
	st.attempt = cancel
	// Without some spread, two ends can keep missing each other in step.
	pause := st.pause - time.Duration(m.random.Float64()*float64(st.pause)/8)
	connect := st.connector()
	m.running.Go(func() {
		defer cancel()
		var made connection
		err := context.Canceled
		if wakeup.Sleep(ctx, pause) {
			made, err = connect(ctx)
		}

		m.mu.Lock()
		st.serving = false
		switch {
		case err == nil:
			st.runConnection(made, ctx.Err() == nil)
		case ctx.Err() == nil:
			st.backOff()
			st.fail(reason{text: err.Error()}, api.ReportKind_REPORT_KIND_STATION_FAILURE)
			st.connectionEnded(false)
		}
		st.attempt = nil
		st.pursue()
		m.unlock()
	})
}

// runConnection releases the manager's lock while the session lasts.
func (st *station) runConnection(made connection, wanted bool) {
	s := newSession(st, made)
	if wanted {
		st.session = s
		st.backOff()
		s.start()
	} else {
		s.course = hangingUp
		s.cancel()
	}
	st.m.unlock()
	s.run()
	st.m.mu.Lock()
}

func (st *station) backOff() {
	if st.config.Modem && st.goal == placeCall {
		st.pause = min(max(2*st.pause, minModemPause), maxModemPause)
	} else {
		st.pause = min(max(2*st.pause, minPause), maxPause)
	}
}

// dialInTurns starts another dial each second while earlier ones hang. TCP's
// own retries grow too far apart to find a mended line promptly, and giving up
// sooner would shut out a slow one.
func dialInTurns(ctx context.Context, options line.Options) (*line.Line, error) {
	if medium := options.Config.Medium(); medium != config.MediumTCP && medium != config.MediumTLS {
		return line.Dial(ctx, options)
	}
	type outcome struct {
		line *line.Line
		err  error
	}
	var dials sync.WaitGroup
	defer dials.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	first := make(chan outcome)
	interval := maxPause
	if options.Config.Medium() == config.MediumTLS {
		const handshakeBytes = 8192
		interval += options.Config.TransmitTime(handshakeBytes)
	}
	for {
		dials.Go(func() {
			l, err := line.Dial(ctx, options)
			select {
			case first <- outcome{l, err}:
			case <-ctx.Done():
				if err == nil {
					l.Close()
				}
			}
		})
		select {
		case o := <-first:
			return o.line, o.err
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(interval):
		}
	}
}
