package x25service

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/terminal/pad"
	"github.com/openbna/bna/internal/wire/x29"
)

const (
	// listenPause is the time between attempts to open an address that is in use.
	listenPause = 2 * time.Second
	// writeTimeout is how long a PAD's client may take no output before it counts as gone.
	writeTimeout = 5 * time.Minute
	// closeTime is how long a client has to read its last output and close its own end.
	closeTime = 2 * time.Second
)

// listener is an X25LISTENER. The server's mutex guards it.
type listener struct {
	name     string
	settings listenerSettings
	socket   *line.StreamListener // nil until the address can be opened
	retry    *time.Timer

	active                 int
	admitted, busy, barred uint64
}

// configureListenersLocked leaves the connections of a changed or deleted listener alone.
func (s *Server) configureListenersLocked(wanted map[string]listenerSettings) {
	for name, l := range s.listeners {
		next, kept := wanted[name]
		if !kept || next.Listen != l.settings.Listen || next.PAD != l.settings.PAD {
			l.closeLocked()
			delete(s.listeners, name)
		}
	}
	for name, settings := range wanted {
		if l := s.listeners[name]; l != nil {
			l.settings = settings
			continue
		}
		s.listeners[name] = &listener{name: name, settings: settings}
		if err := s.openLocked(s.listeners[name]); err != nil {
			s.report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: fmt.Sprintf("X25LISTENER %s: %v; it keeps trying", name, err)})
		}
	}
}

func (l *listener) closeLocked() {
	if l.socket != nil {
		l.socket.Close()
	} else {
		l.retry.Stop()
	}
}

// openLocked starts to answer, or else arranges to try again.
func (s *Server) openLocked(l *listener) error {
	socket, err := line.ListenStreams(line.Options{Config: l.settings.line(), Network: s.network, Echo: l.settings.PAD})
	if err != nil {
		l.retry = time.AfterFunc(listenPause, func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			if s.listeners[l.name] == l {
				_ = s.openLocked(l) // the first failure was reported
			}
		})
		return err
	}
	l.socket = socket
	s.workers.Go(func() {
		for stream, err := socket.Accept(s.ctx); err == nil; stream, err = socket.Accept(s.ctx) {
			s.admitConnection(l, stream)
		}
	})
	return nil
}

func (s *Server) admitConnection(l *listener, stream *line.Stream) {
	s.mu.Lock()
	settings, refusal := l.settings, s.fullLocked(l.active, l.settings.MaxCalls)
	switch {
	case settings.Peers.Fit(stream.RemoteAddr()) == 0:
		l.barred++
		refusal = "PEERS does not list it"
	case refusal != "":
		l.busy++
	default:
		l.admitted++
		l.active++
		s.active++
	}
	s.mu.Unlock()
	tell := func(kind api.ReportKind, what string) {
		s.tell(&api.Report{Kind: kind, Text: fmt.Sprintf("X25LISTENER %s: connection from %v %s", l.name, stream.RemoteAddr(), what)})
	}
	if refusal != "" {
		tell(api.ReportKind_REPORT_KIND_ACCESS_REFUSED, "refused: "+refusal)
		if settings.PAD {
			_ = stream.SetWriteDeadline(time.Now().Add(time.Second))
			_, _ = io.WriteString(stream, "refused: "+refusal+"\r\n") // a courtesy
		}
		stream.Close()
		return
	}
	s.workers.Go(func() {
		defer s.count(func() { s.active--; l.active-- })
		defer stream.Close()
		tell(api.ReportKind_REPORT_KIND_SERVICE, "answered")
		network := switchNetwork{s.packets, "X25LISTENER " + l.name, settings.Subaddress}
		options, _ := settings.padOptions() // validated
		serve := s.serveRaw
		if settings.PAD {
			serve = s.servePAD
		}
		if err := serve(stream, network, options); err != nil && !errors.Is(err, context.Canceled) {
			tell(api.ReportKind_REPORT_KIND_SERVICE, "ended: "+err.Error())
		} else {
			tell(api.ReportKind_REPORT_KIND_SERVICE, "ended")
		}
	})
}

func (s *Server) serveRaw(stream *line.Stream, network switchNetwork, options pad.Options) error {
	asked := options.Selection.Options
	_, asked.UserData = x29.SplitUserData(asked.UserData) // the caller is no PAD
	call, err := network.place(s.ctx, options.Selection.Address, asked)
	if err != nil {
		return err
	}
	c := s.converse(s.life, call, newConnection(stream), callSettings{raw: true, idleTimeout: options.IdleTimeout, linger: options.Linger}, new(traffic))
	if c.timedOut.Load() {
		return pad.ErrIdle
	}
	return nil // the switch reports how the call ended
}

func (s *Server) servePAD(stream *line.Stream, network switchNetwork, options pad.Options) error {
	defer context.AfterFunc(s.ctx, func() { stream.Close() })()
	keys := &keyboard{Reader: stream.Port(), reads: make(chan struct{}, 1)}
	options.Network, options.Input, options.Output = network, keys, screen{stream}
	err := pad.Run(s.ctx, options)
	if err != nil && !errors.Is(err, client.ErrCleared) { // the PAD has shown a clear itself
		_, _ = io.WriteString(options.Output, "ERR "+report.Printable(err.Error())+"\r\n")
	}
	// The client closes when it has read everything. See closeWrite.
	_ = closeWrite(stream)
	_ = stream.SetReadDeadline(time.Now().Add(closeTime))
	for buffer, readErr := make([]byte, readSize), error(nil); readErr == nil || serial.Passing(readErr); {
		_, readErr = keys.Read(buffer)
	}
	return err
}

// keyboard lets one goroutine read at a time, since a PAD may leave a read behind.
type keyboard struct {
	io.Reader
	reads chan struct{} // full during a read
}

func (k *keyboard) Read(into []byte) (int, error) {
	k.reads <- struct{}{}
	defer func() { <-k.reads }()
	return k.Reader.Read(into)
}

// screen hangs up on a client that has stopped reading.
type screen struct{ conn net.Conn }

func (s screen) Write(output []byte) (int, error) {
	_ = s.conn.SetWriteDeadline(time.Now().Add(writeTimeout)) // fails only when the write will
	n, err := s.conn.Write(output)
	if serial.Expired(err) {
		s.conn.Close()
	}
	return n, err
}
