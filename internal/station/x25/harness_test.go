package x25

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/station/dialog"
	"github.com/openbna/bna/internal/wire/buffer"
	"github.com/openbna/bna/internal/wire/packet"
)

// world is a set of switches in virtual time. Cables stand in for LAPB.
type world struct {
	*testing.T
	net *memnet.Network
}

func inWorld(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) { test(&world{t, memnet.New(1)}) })
}

// settle lets everything under way finish, short of any timeout.
func settle() { time.Sleep(100 * time.Millisecond) }

type (
	attributes = config.X25Station
	stations   = map[string]config.Station
	routes     = map[string]config.X25Route
)

func dte(x attributes) config.Station { return config.Station{Type: config.X25Link, X25Station: x} }

func dce(x attributes) config.Station {
	x.Role = config.DCE
	return dte(x)
}

func xot(dial, listen string, x attributes) config.Station {
	return config.Station{Type: config.XOT, Line: config.Line{Dial: dial, Listen: listen}, X25Station: x}
}

type node struct {
	*Switch
	w    *world
	stop map[string]func() // closes an XOT station
}

func (w *world) node(host string, list stations, table routes) *node {
	n := &node{Switch: New(Options{Network: w.net.Host(host)}), w: w, stop: map[string]func(){}}
	n.reconfigure(list, table)
	w.Cleanup(func() {
		n.Close()
		if len(n.calls)+len(n.unanswered)+n.localCalls+n.xotConnections > 0 {
			w.Errorf("%s is left with %d calls, %d unanswered and %d connections", host, len(n.calls), len(n.unanswered), n.xotConnections)
		}
	})
	for name, station := range list {
		if station.Type == config.XOT {
			n.serve(name)
		}
	}
	return n
}

func (n *node) reconfigure(list stations, table routes) {
	n.w.Helper()
	c := config.New("TEST")
	for name, station := range list {
		station.Name = name
		c.Stations[name] = station
	}
	c.X25Routes = table
	n.w.must(c.Validate())
	n.Configure(c)
}

// background runs f until the test ends, or the returned function is called.
func (w *world) background(f func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { f(ctx) })
	stop = func() { cancel(); running.Wait() }
	w.Cleanup(stop)
	return stop
}

func (n *node) serve(name string) {
	n.stop[name] = n.w.background(func(ctx context.Context) {
		if err := n.ServeXOT(ctx, name, func() {}); ctx.Err() == nil {
			n.w.Error(err)
		}
	})
	synctest.Wait()
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// plug is the LAPB link under one X25LINK station.
type plug struct {
	user   dialog.User
	wake   chan struct{}
	resets int
}

func (p *plug) Open() { p.resets++ }

func (p *plug) Wake() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

func (n *node) plug(station string) *plug {
	p := &plug{wake: make(chan struct{}, 1)}
	p.user = n.Link(station, p)
	p.user.Opened()
	return p
}

// cable joins two stations with a millisecond's delay, and returns what cuts it.
func (w *world) cable(a *node, aStation string, b *node, bStation string) (cut func()) {
	ends := []*plug{a.plug(aStation), b.plug(bStation)}
	var stops []func()
	for i, from := range ends {
		stops = append(stops, w.background(func(ctx context.Context) {
			for batch := make([]*buffer.Buffer, 256); ctx.Err() == nil; {
				if n := from.user.Take(batch, 1<<20); n > 0 {
					time.Sleep(time.Millisecond)
					ends[1-i].user.Receive(batch[:n])
					continue
				}
				select {
				case <-from.wake:
				case <-ctx.Done():
				}
			}
		}))
	}
	settle()
	return func() {
		for i, end := range ends {
			stops[i]()
			end.user.Closed(nil, errors.New("cut"))
		}
	}
}

// subscriber is a node on a link of its own to the switch, which takes all its calls.
func (w *world) subscriber(hub *node, station string, x attributes) *node {
	n := w.node(station, stations{"PDN": dte(x)}, routes{"*": {Via: []string{"PDN"}}})
	w.cable(n, "PDN", hub, station)
	return n
}

// peer is the other end of a link or an XOT connection, played from a script.
type peer struct {
	w    *world
	node *node // at the other end of a link
	put  func([]byte)
	take func() []string
	conn net.Conn
}

func (w *world) unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	w.must(err)
	return b
}

func (p *peer) send(packets ...string) {
	for _, text := range packets {
		p.put(p.w.unhex(text))
	}
}

// expect checks everything that has come since it was last called.
func (p *peer) expect(want ...string) {
	p.w.Helper()
	if got, want := strings.Join(p.take(), " | "), strings.Join(want, " | "); got != want {
		p.w.Errorf("got  %q\nwant %q", got, want)
	}
}

// script takes the other end of a modulo 8 link, and answers its restart.
func (n *node) script(station string) *peer {
	end := n.plug(station)
	p := &peer{w: n.w, node: n, put: func(b []byte) { end.user.Receive([]*buffer.Buffer{buffer.From(b)}) }}
	p.take = func() (packets []string) {
		settle()
		for batch := make([]*buffer.Buffer, 1); end.user.Take(batch, 1) > 0; {
			packets = append(packets, fmt.Sprintf("% X", batch[0].Bytes()))
		}
		return packets
	}
	p.take()
	p.send("10 00 FF")
	return p
}

// overTCP plays an XOT peer, which sends one byte at a time and sees "EOF" when
// the connection is closed.
func (w *world) overTCP(conn net.Conn, err error) *peer {
	w.must(err)
	w.Cleanup(func() { conn.Close() })
	p := &peer{w: w, conn: conn}
	p.put = func(b []byte) {
		for _, c := range append([]byte{0, 0, byte(len(b) >> 8), byte(len(b))}, b...) {
			_, _ = conn.Write([]byte{c}) // expect shows a closed connection
			synctest.Wait()
		}
	}
	p.take = func() (packets []string) {
		_ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		stream, err := io.ReadAll(conn)
		for len(stream) > 0 {
			length, bad := packet.ParseXOTHeader([4]byte(stream))
			w.must(bad)
			packets, stream = append(packets, fmt.Sprintf("% X", stream[4:4+length])), stream[4+length:]
		}
		if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() {
			packets = append(packets, "EOF")
		}
		return packets
	}
	return p
}

func (w *world) dialFrom(host, address string) *peer {
	return w.overTCP(w.net.Host(host).Dial(w.Context(), "tcp", address))
}

func (n *node) listen(subaddress string) *Listener {
	l, err := n.Listen(ListenOptions{Address: subaddress, Owner: "ANN"})
	n.w.must(err)
	return l
}

func (w *world) next(l *Listener) *Call {
	w.Helper()
	ctx, cancel := context.WithTimeout(w.Context(), time.Second)
	defer cancel()
	c, err := l.Next(ctx)
	w.must(err)
	return c
}

// placing starts a call, and returns what waits for its outcome.
func (n *node) placing(request Request) func() (*Call, error) {
	var c *Call
	var err error
	var placed sync.WaitGroup
	placed.Go(func() { c, err = n.Place(n.w.Context(), request) })
	synctest.Wait()
	return func() (*Call, error) { placed.Wait(); return c, err }
}

// connect returns both ends of a call.
func (n *node) connect(l *Listener, request Request) (caller, called *Call) {
	n.w.Helper()
	outcome := n.placing(request)
	called = n.w.next(l)
	n.w.must(called.Accept(nil))
	caller, err := outcome()
	n.w.must(err)
	return caller, called
}

func (w *world) cleared(err error, cause packet.ClearCause, diagnostic packet.Diagnostic) {
	w.Helper()
	if got, ok := errors.AsType[*ClearError](err); !ok || got.Cause != cause || got.Diagnostic != diagnostic {
		w.Errorf("got %#v (%v), want %v", err, err, packet.Explain(cause, diagnostic))
	}
}

func (n *node) refused(request Request, cause packet.ClearCause, diagnostic packet.Diagnostic) {
	n.w.Helper()
	_, err := n.Place(n.w.Context(), request)
	n.w.cleared(err, cause, diagnostic)
}

func (w *world) say(c *Call, text string) {
	w.Helper()
	w.must(c.Send(w.Context(), Data{Bytes: []byte(text)}))
}

func (w *world) hear(c *Call, want string) {
	w.Helper()
	if got, err := c.Receive(w.Context()); err != nil || string(got.Bytes) != want {
		w.Errorf("received %.40q, %v; want %.40q", got.Bytes, err, want)
	}
}
