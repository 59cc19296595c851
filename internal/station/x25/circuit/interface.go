// Package circuit is the X.25 packet level, as a plain state machine: packets
// and the time go in; packets, events and the next deadline come out. It has no
// goroutine, lock or clock.
//
// An Interface is one side of a link or of an XOT connection, and a Circuit is
// one call or permanent circuit on it. Events are raised only from Receive,
// Expire, Restart, Down, Permanent and Next, and their handlers may call any
// method of any Circuit.
package circuit

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/openbna/bna/internal/wire/packet"
)

// Role is the side of an interface.
type Role int

// The roles.
const (
	DTE Role = iota
	DCE
	// XOT has one circuit, no restart procedure, and no meaning for channel numbers.
	XOT
)

// timers are the waits for the answer to each request.
type timers struct{ restart, call, reset, clear time.Duration }

var roleTimers = [...]timers{
	DTE: {180 * time.Second, 200 * time.Second, 180 * time.Second, 180 * time.Second}, // T20 to T23
	DCE: {60 * time.Second, 180 * time.Second, 60 * time.Second, 60 * time.Second},    // T10 to T13
	XOT: {0, 200 * time.Second, 60 * time.Second, 5 * time.Second},                    // a peer need not confirm a clear
}

// Config is what the two sides of an interface have agreed on.
type Config struct {
	Role   Role
	Modulo int
	// Low and High bound the channels of virtual calls.
	Low, High uint16
	// DataSize and Window hold for a call that names no others.
	DataSize, Window int
	// Fixed keeps the flow control facilities out of calls placed, and answers
	// those in calls received as near to DataSize and Window as is allowed.
	Fixed bool
}

// Owner is the surroundings of an Interface.
type Owner interface {
	Now() time.Time
	// Wake says that Next may have a packet, or that Deadline has changed. It
	// must not call the Interface.
	Wake()
	// Incoming presents a call, which must be given a User or be cleared.
	Incoming(c *Circuit)
	// Restarted says that a restart is complete and every channel is free.
	Restarted()
	// Fault describes a procedure error of the other side, or a diagnostic from it.
	Fault(text string)
}

// Errors that the methods return.
var (
	ErrNotReady  = errors.New("the packet level is not ready")
	ErrNoChannel = errors.New("every logical channel is in use")
	ErrFlooded   = errors.New("the other end sends requests and does not read the answers")
)

// Interface is one side of a packet level interface.
type Interface struct {
	config Config
	timers timers
	owner  Owner

	ready      bool
	restarting packet.Packet // the restart that awaits its answer
	restartBy  time.Time
	deadline   time.Time // no timer runs out before this

	channels []channel       // by number; XOT has only the first
	control  []packet.Packet // sent in order, ahead of data
	flooded  bool
	turns    []*Circuit // the circuits that may have data or an acknowledgment to send
	served   int        // packets sent in the turn of turns[0]
}

// New returns an interface. One on a link is not ready until Restart has been
// answered.
func New(config Config, owner Owner) *Interface {
	i := &Interface{config: config, timers: roleTimers[config.Role], owner: owner, ready: config.Role == XOT}
	if config.Role == XOT {
		i.channels = make([]channel, 1)
	} else {
		i.channels = make([]channel, packet.MaxChannel+1)
	}
	return i
}

// Ready reports whether calls can be made.
func (i *Interface) Ready() bool { return i.ready }

// Restart ends every circuit and starts the restart procedure.
func (i *Interface) Restart() { i.restart(packet.RestartOperational, packet.NoInformation) }

func (i *Interface) restart(cause packet.RestartCause, diagnostic packet.Diagnostic) {
	i.Down(packet.OutOfOrder, diagnostic)
	if i.config.Role == DTE {
		cause = packet.RestartByDTE
	}
	i.restarting = packet.Packet{Type: packet.Restart, Modulo: i.config.Modulo, Cause: uint8(cause), Diagnostic: diagnostic}
	i.restartBy = i.after(i.timers.restart)
	i.send(i.restarting)
}

// Down ends every circuit without sending anything.
func (i *Interface) Down(cause packet.ClearCause, diagnostic packet.Diagnostic) {
	i.ready, i.restartBy = false, time.Time{}
	for c := range i.Circuits {
		c.end(packet.Packet{Cause: uint8(cause), Diagnostic: diagnostic})
	}
	clear(i.channels)
	i.control, i.flooded, i.turns, i.served = nil, false, nil, 0
}

// Receive acts on one packet, and does not keep b. After an error the link must
// be reset.
func (i *Interface) Receive(b []byte) error {
	p, err := packet.Parse(b)
	fault := packet.NoInformation
	if malformed, ok := errors.AsType[*packet.Error](err); ok {
		fault = malformed.Diagnostic
	}
	switch {
	case i.config.Role == XOT:
		i.receiveXOT(&p, fault)
	case p.Modulo == 0:
		i.diagnose(fault, b)
	case p.Modulo != i.config.Modulo:
		i.owner.Fault(fmt.Sprintf("the other end numbers packets modulo %d, and this end modulo %d", p.Modulo, i.config.Modulo))
		i.report(packet.InvalidFormat, b)
	case p.Channel == 0:
		i.receiveRestart(&p, fault, b)
	case !i.ready:
	case i.channels[p.Channel].circuit != nil:
		i.channels[p.Channel].circuit.receive(&p, fault)
	case p.Channel < i.config.Low || p.Channel > i.config.High:
		i.diagnose(packet.UnassignedChannel, b)
	default:
		i.receiveOnFreeChannel(&p, fault)
	}
	if i.flooded {
		return ErrFlooded
	}
	return nil
}

func (i *Interface) receiveXOT(p *packet.Packet, fault packet.Diagnostic) {
	switch p.Type {
	case packet.Restart, packet.RestartConfirmation, packet.Reject, packet.DiagnosticReport,
		packet.Registration, packet.RegistrationConfirmation:
		return // these concern only the link at the far end
	}
	if c := i.channels[0].circuit; c != nil {
		c.receive(p, fault)
	} else if i.ready && (p.Type == packet.Call || p.Type == packet.Clear) {
		i.receiveOnFreeChannel(p, fault)
	}
}

func (i *Interface) receiveRestart(p *packet.Packet, fault packet.Diagnostic, b []byte) {
	switch {
	case p.Type == packet.DiagnosticReport && fault == packet.NoInformation:
		i.receiveDiagnostic(p)
	case p.Type != packet.Restart && p.Type != packet.RestartConfirmation:
		i.diagnose(packet.UnassignedChannel, b)
	case fault != packet.NoInformation:
		i.diagnose(fault, b)
	case !i.ready: // restarts that cross confirm each other
		i.ready, i.restartBy = true, time.Time{}
		i.owner.Restarted()
	case p.Type == packet.Restart:
		i.Down(packet.OutOfOrder, p.Diagnostic)
		i.send(packet.Packet{Type: packet.RestartConfirmation, Modulo: i.config.Modulo})
		i.ready = true
		i.owner.Restarted()
	default:
		i.owner.Fault(packet.InvalidForR1.String())
		i.restart(packet.RestartProcedureError, packet.InvalidForR1)
	}
}

// receiveDiagnostic ends a call that the other side says is on a channel which it
// does not have. The call would otherwise wait minutes for its timer.
func (i *Interface) receiveDiagnostic(p *packet.Packet) {
	i.owner.Fault("the other end reports: " + p.Diagnostic.String())
	about, _ := packet.Parse(p.Data) // only a header
	if c := i.channels[about.Channel].circuit; c != nil && c.state == Calling && p.Diagnostic == packet.UnassignedChannel {
		c.end(packet.Packet{Cause: uint8(packet.LocalProcedureError), Diagnostic: p.Diagnostic})
	}
}

func (i *Interface) receiveOnFreeChannel(p *packet.Packet, fault packet.Diagnostic) {
	slot := i.slot(p.Channel)
	switch {
	case p.Type == packet.Call && fault == packet.NoInformation:
		i.owner.Incoming(i.present(p))
	case p.Type == packet.Clear && fault == packet.NoInformation:
		i.send(packet.Packet{Type: packet.ClearConfirmation, Modulo: p.Modulo, Channel: p.Channel})
	case p.Type != packet.Call && slot.recentlyFreed(i.owner.Now()):
		// This belongs to the call that has just ended. The clear that the
		// tables ask for could cross the next call on the channel, and end it.
		slot.confirmationOwed = slot.confirmationOwed && p.Type != packet.ClearConfirmation
	default:
		c := i.occupy(&Circuit{modulo: p.Modulo}, p.Channel)
		c.clearForFault(diagnose(p, fault, packet.InvalidForP1))
	}
}

// diagnose handles a packet that belongs to no circuit.
func (i *Interface) diagnose(diagnostic packet.Diagnostic, b []byte) {
	i.owner.Fault(diagnostic.String())
	i.report(diagnostic, b)
}

// report sends a diagnostic packet, which only a DCE may.
func (i *Interface) report(diagnostic packet.Diagnostic, header []byte) {
	if i.config.Role == DCE {
		explanation := append([]byte(nil), header[:min(len(header), packet.MinSize)]...)
		i.send(packet.Packet{Type: packet.DiagnosticReport, Modulo: i.config.Modulo, Diagnostic: diagnostic, Data: explanation})
	}
}

// controlPerChannel bounds the control packets that wait to be sent. A side that
// waits for its answers never has as many outstanding.
const controlPerChannel = 8

func (i *Interface) send(p packet.Packet) {
	if len(i.control) >= controlPerChannel*(len(i.channels)+1) {
		i.flooded = true
		return
	}
	i.control = append(i.control, p)
	i.owner.Wake()
}

// enqueue gives a circuit a place in the turns. An ended circuit leaves when its turn comes,
// but none comes while control packets wait, so those that have piled up are removed here.
// The first stays, since Next may be serving it.
func (i *Interface) enqueue(c *Circuit) {
	if len(i.turns) >= 2*len(i.channels) {
		kept := slices.DeleteFunc(i.turns[1:], func(c *Circuit) bool { return c.state == Ended })
		i.turns = i.turns[:1+len(kept)]
	}
	i.turns = append(i.turns, c)
}

// Next returns the next packet to send, whose data is valid until the Interface
// is next called. Circuits take turns, each of as many packets as its weight.
func (i *Interface) Next() (packet.Packet, bool) {
	for len(i.control) == 0 && len(i.turns) > 0 {
		c := i.turns[0]
		p, ok := c.next()
		if i.served++; !ok || i.served >= c.Weight {
			i.turns[0], i.served = nil, 0
			i.turns = i.turns[1:]
			if c.waiting = ok; ok {
				i.turns = append(i.turns, c)
			}
		}
		if ok {
			return p, true
		}
	}
	if len(i.control) == 0 {
		return packet.Packet{}, false
	}
	p := i.control[0]
	i.control[0] = packet.Packet{}
	i.control = i.control[1:]
	return p, true
}

// after starts a timer, and returns when it runs out.
func (i *Interface) after(wait time.Duration) time.Time {
	at := i.owner.Now().Add(wait)
	i.note(at)
	return at
}

func (i *Interface) note(deadline time.Time) {
	if !deadline.IsZero() && (i.deadline.IsZero() || deadline.Before(i.deadline)) {
		i.deadline = deadline
		i.owner.Wake()
	}
}

// Deadline returns when Expire should next be called, or zero.
func (i *Interface) Deadline() time.Time { return i.deadline }

// Expire acts on the timers that have run out.
func (i *Interface) Expire() {
	now := i.owner.Now()
	due := func(at time.Time) bool { return !at.IsZero() && !at.After(now) }
	i.deadline = time.Time{}
	if due(i.restartBy) {
		// The recommendation lets a side give up. A link is of no use until
		// the restart is answered, so this one does not.
		i.owner.Fault(packet.RestartExpired.String())
		i.restart(packet.RestartProcedureError, packet.RestartExpired)
	}
	i.note(i.restartBy)
	for c := range i.Circuits {
		if due(c.answerBy) {
			c.expire()
		}
		i.note(c.answerBy)
	}
}
