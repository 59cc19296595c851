package circuit

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/internal/wire/packet"
)

// rig drives one Interface from a script, and stands in for its owner and users.
type rig struct {
	*Interface
	t      testing.TB
	now    time.Time
	last   *recorder // of the newest circuit
	events []string
	faults []string
}

func settings(role Role) Config {
	return Config{Role: role, Modulo: 8, Low: 1, High: 10, DataSize: 128, Window: 2}
}

func newRig(t testing.TB, config Config) *rig {
	r := &rig{t: t, now: time.Unix(1e9, 0)}
	r.Interface = New(config, r)
	if config.Role != XOT {
		r.Restart()
		r.Next()
		confirmation := packet.Packet{Type: packet.RestartConfirmation, Modulo: config.Modulo}
		r.in(hex.EncodeToString(confirmation.Append(nil)))
		r.events = nil
	}
	return r
}

func (r *rig) Now() time.Time    { return r.now }
func (r *rig) Wake()             {}
func (r *rig) Restarted()        { r.events = append(r.events, "restarted") }
func (r *rig) Fault(text string) { r.faults = append(r.faults, text) }

func (r *rig) Incoming(c *Circuit) {
	r.last = &recorder{rig: r, Circuit: c}
	c.SetUser(r.last)
	r.events = append(r.events, "incoming")
}

func (r *rig) in(packets ...string) {
	r.t.Helper()
	for _, text := range packets {
		b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
		if err == nil {
			err = r.Receive(b)
		}
		if err != nil {
			r.t.Fatalf("%s: %v", text, err)
		}
	}
}

func (r *rig) drain() []string {
	var sent []string
	for p, ok := r.Next(); ok; p, ok = r.Next() {
		sent = append(sent, fmt.Sprintf("% X", p.Append(nil)))
	}
	return sent
}

func (r *rig) expect(what string, got, want []string) {
	r.t.Helper()
	if g, w := strings.Join(got, " | "), strings.Join(want, " | "); g != w {
		r.t.Errorf("%s: %q\nwant: %q", what, g, w)
	}
}

// out checks everything that there is to send.
func (r *rig) out(want ...string) {
	r.t.Helper()
	r.expect("sent", r.drain(), want)
}

// heard checks the events since it was last called.
func (r *rig) heard(want ...string) {
	r.t.Helper()
	r.expect("events", r.events, want)
	r.events = nil
}

func (r *rig) forget() {
	r.drain()
	r.events = nil
}

func (r *rig) pass(d time.Duration) {
	r.now = r.now.Add(d)
	if deadline := r.Deadline(); !deadline.IsZero() && !deadline.After(r.now) {
		r.Expire()
	}
}

func (r *rig) call(f packet.Facilities) *recorder {
	r.t.Helper()
	u := &recorder{rig: r}
	var err error
	if u.Circuit, err = r.Call(packet.Packet{Called: "12", Facilities: f}, u); err != nil {
		r.t.Fatal(err)
	}
	r.last = u
	return u
}

// answered returns an open call that came in on a channel.
func (r *rig) answered(channel int) *recorder {
	r.in(fmt.Sprintf("10 %02X 0B 00 00", channel))
	r.last.Accept(packet.Packet{})
	r.forget()
	return r.last
}

type recorder struct {
	*Circuit
	rig    *rig
	toSend []Segment
}

func (u *recorder) note(format string, values ...any) {
	u.rig.events = append(u.rig.events, fmt.Sprintf(format, values...))
}

func (u *recorder) offer(texts ...string) {
	for _, text := range texts {
		u.toSend = append(u.toSend, Segment{Data: []byte(text)})
	}
	u.Offer()
}

func (u *recorder) Supply() (Segment, bool) {
	if len(u.toSend) == 0 {
		return Segment{}, false
	}
	s := u.toSend[0]
	u.toSend = u.toSend[1:]
	return s, true
}

func (u *recorder) Connected(*packet.Packet) { u.note("connected") }
func (u *recorder) Receive(s Segment)        { u.note("data %s", s.Data) }
func (u *recorder) Acknowledged(n int)       { u.note("acknowledged %d", n) }
func (u *recorder) RemoteBusy(busy bool)     { u.note("busy %v", busy) }
func (u *recorder) Interrupted(data []byte)  { u.note("interrupt %s", data) }
func (u *recorder) InterruptConfirmed()      { u.note("interrupt confirmed") }
func (u *recorder) ResetDone()               { u.note("reset done") }
func (u *recorder) Cleared(p *packet.Packet) { u.note("cleared %02X %d", p.Cause, p.Diagnostic) }

func (u *recorder) WasReset(cause packet.ResetCause, diagnostic packet.Diagnostic) {
	u.note("reset %02X %d", uint8(cause), diagnostic)
}
