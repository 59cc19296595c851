// Package greeting validates another host before any dialog with it (section 5,
// SUBPORT CREATION, and section 7, AUTHENTICATION).
//
// When a path to a node appears, each Port Level Manager sends the other an
// IDENTIFICATION: its versions, host name, incarnation and password. One that is
// satisfied answers with an ACCEPTANCE, and one that is not says nothing. The host is
// validated once both have been accepted. When the path is lost the host is
// interrupted: its dialogs wait, and go on if the same incarnation greets again in time.
//
// In protocol 2 the greetings only agree on the protocol and hint at a name. They hold no
// password, and end no dialog: package seal proves who the host is, when a dialog needs
// it. A host with a password to send therefore first finds out which protocol the other has.
//
// An Exchange has no lock, clock or I/O. Every method needs the port level's lock,
// and calls its Owner with that lock held. Times are durations since a fixed moment in
// the past, and zero means never.
package greeting

import (
	"crypto/subtle"
	"fmt"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port/deadline"
	"github.com/openbna/bna/internal/wire"
)

const (
	// Grace is how long an open waits for greetings that have just begun, beyond a few
	// round trips, before it takes the host for unreachable.
	Grace = 2 * time.Second
	// GuessPause is how long a node's identifications are ignored after a wrong password.
	// A right one is ignored too, or its answer would give it away.
	GuessPause = 250 * time.Millisecond
	// After promptGreetings retries, a host that has never identified itself is greeted
	// ever more seldom. A neighbor can invent thousands of those, and a real one greets
	// us when it can.
	promptGreetings = 4
)

// The port protocols.
const (
	Plain  = 1 // the manual's
	Sealed = 2
)

// Self is what this host tells the other of itself, and the password that it expects.
type Self struct {
	Version     wire.Version
	Host        string
	Incarnation uint64
	Password    config.Password
}

// Owner is the host's entry in the remote hosts table.
type Owner interface {
	Self() Self
	// Name returns the other host's name as it is listed or was learned, or "".
	Name() string
	// CheckListed returns why the node may be no host at all, and CheckName why it may not
	// be the host of a name. Each returns "" if it may.
	CheckListed() string
	CheckName(name string) string
	Timeouts() Timeouts
	Send(wire.PLMControl)
	// SendQuery sends the frame that a host answers with an IDENTIFICATION if it has
	// protocol 2, and otherwise with ABORT.
	SendQuery()
	// Probe makes the host show that it still has the PLM dialog, and reports whether
	// there is one.
	Probe() bool

	// Between GraceBegan and GraceEnded, opens wait for the greetings.
	GraceBegan()
	GraceEnded()
	// Refused hears of each refusal, with the reason unless that is the same as the last.
	Refused(news string)
	Renamed(name string)
	// Claimed hears the incarnation in a greeting of protocol 2. It reports whether a session
	// remains, since its handshake's word on the host's name then stands.
	Claimed(incarnation uint64) (proved bool)
	// Agreed hears of each change of protocol, of which the first is from 0. It also hears of
	// each new name, since that host may have spoken a later protocol before.
	Agreed(former, protocol uint8)
	Validated()
	// Lost ends the dialogs with the host.
	Lost(cause string)
}

// Exchange is the state of one host's validation.
type Exchange struct {
	owner Owner
	// identified: we accepted its IDENTIFICATION. accepted: it accepted ours.
	identified, accepted, validated bool
	protocol                        uint8
	refusal                         string
	// heard is the protocol that the host has shown since these greetings began, or 0.
	heard uint8

	incarnation uint64
	// The revalidation numbers tie an ACCEPTANCE to the IDENTIFICATION that it answers.
	revalidation, theirRevalidation uint8

	retry            Retry
	graceUntil       time.Duration
	interruptedUntil time.Duration
	interruptedFor   time.Duration
	recallAt         time.Duration
	ignoreUntil      time.Duration // the end of a GuessPause
}

// New returns the exchange with a host that has not been greeted.
func New(owner Owner) Exchange { return Exchange{owner: owner} }

// Local returns the exchange of this host with itself, which is always validated.
func Local() Exchange {
	return Exchange{identified: true, accepted: true, validated: true, protocol: Plain}
}

// Validated reports whether each host has accepted the other.
func (e *Exchange) Validated() bool { return e.validated }

// Protocol returns the port protocol that the two hosts last agreed on, or 0.
func (e *Exchange) Protocol() uint8 { return e.protocol }

// Interrupted reports whether the host was validated, and its dialogs await its return.
func (e *Exchange) Interrupted() bool { return e.interruptedUntil != 0 }

// Known reports whether the host is validated, or was until it was interrupted.
func (e *Exchange) Known() bool { return e.validated || e.Interrupted() }

// HoldsName reports whether the host has proved its name, so that no other may take it.
func (e *Exchange) HoldsName() bool { return e.Known() || e.identified }

// InProgress reports whether our IDENTIFICATION is being repeated.
func (e *Exchange) InProgress() bool { return e.retry.At != 0 }

// InGrace reports whether the greetings began a moment ago.
func (e *Exchange) InGrace() bool { return e.graceUntil != 0 }

// Unanswered reports whether the host has had time to accept this one, and has not.
func (e *Exchange) Unanswered() bool { return !e.InGrace() && !e.accepted }

// Refusal returns why we did not accept the host, or "".
func (e *Exchange) Refusal() string { return e.refusal }

// Begin starts a new exchange of greetings, with a host that may since have been upgraded.
func (e *Exchange) Begin(now time.Duration) {
	e.heard = 0
	e.begin(now)
}

func (e *Exchange) begin(now time.Duration) {
	e.identified, e.accepted, e.validated, e.retry, e.recallAt = false, false, false, Retry{}, 0
	if reason := e.owner.CheckListed(); reason != "" {
		e.refuse(reason) // such a node is not even told our password
		return
	}
	if !e.InGrace() {
		e.owner.GraceBegan()
	}
	e.graceUntil = now + Grace + 4*e.owner.Timeouts().First
	e.revalidation = e.revalidation%255 + 1
	e.Repeat(now)
}

// Repeat sends our IDENTIFICATION, and waits for the answer afresh.
func (e *Exchange) Repeat(now time.Duration) {
	e.identify()
	doublings := 0
	if e.incarnation == 0 {
		doublings = min(max(0, e.retry.Attempts-promptGreetings), 10)
	}
	e.retry.await(now, e.owner.Timeouts(), doublings)
}

func (e *Exchange) identify() {
	self := e.owner.Self()
	switch {
	case !self.Version.Speaks(Sealed) || self.Version.Speaks(Plain) && e.heard == Plain:
		e.sendIdentification(self, self.Password.Send)
	case self.Version.Speaks(Plain) && e.heard == 0 && self.Password.Send != "":
		// With the password it might be given away, and without it be taken for a guess.
		e.owner.SendQuery()
	default:
		e.sendIdentification(self, "")
	}
}

func (e *Exchange) sendIdentification(self Self, password string) {
	e.owner.Send(wire.PLMIdentification{
		Version: self.Version, Revalidation: e.revalidation, Host: self.Host, Incarnation: self.Incarnation, Password: password,
	})
}

// ReceiveQuery answers a host that asks whether this one has protocol 2, which it has.
func (e *Exchange) ReceiveQuery() {
	if e.owner.CheckListed() == "" {
		e.revalidation = max(e.revalidation, 1)
		e.sendIdentification(e.owner.Self(), "")
	}
}

// ReceiveQueryAbort takes the answer of a host that has only protocol 1.
func (e *Exchange) ReceiveQueryAbort() {
	if e.heard == 0 && e.InProgress() {
		e.heard = Plain
		e.identify()
	}
}

// ReceiveAcceptance takes the other host's answer to our IDENTIFICATION.
func (e *Exchange) ReceiveAcceptance(f wire.PLMAcceptance) {
	self := e.owner.Self()
	ours := f.Incarnation == self.Incarnation && f.Revalidation == e.revalidation && self.Version.Speaks(f.Protocol)
	if ours && e.InProgress() {
		e.accepted = true
		e.checkValidated()
	}
}

// ReceiveIdentification accepts or refuses the other host.
func (e *Exchange) ReceiveIdentification(now time.Duration, f wire.PLMIdentification) {
	if now < e.ignoreUntil {
		e.owner.Refused("")
		return
	}
	protocol, reason := e.authenticate(now, f)
	if reason != "" {
		e.refuse(reason)
		return
	}
	renamed := wire.FoldName(f.Host) != wire.FoldName(e.owner.Name())
	former := e.protocol
	restarted := e.incarnation != 0 && (f.Incarnation != e.incarnation || protocol != former) || renamed && e.Known()
	if protocol == Sealed && e.owner.Claimed(f.Incarnation) {
		renamed = false
	}
	if protocol == Sealed && former == Sealed {
		restarted = false
	} else if f.Incarnation < e.incarnation && e.owner.Probe() {
		// Incarnations grow with the clock, so a lesser one is probably an old frame. If the
		// host did restart, it aborts the probe, and is believed next time.
		return
	}
	fresh := f.Incarnation != e.incarnation || f.Revalidation != e.theirRevalidation
	e.incarnation, e.theirRevalidation, e.protocol, e.refusal = f.Incarnation, f.Revalidation, protocol, ""
	e.heard = protocol
	e.owner.Send(wire.PLMAcceptance{Protocol: protocol, Revalidation: f.Revalidation, Host: f.Host, Incarnation: f.Incarnation})

	switch {
	case restarted:
		e.interruptedUntil = 0
		e.begin(now) // first, so that opens wait for the new incarnation
		e.owner.Lost("the host was restarted")
	case !e.validated && !e.InProgress():
		e.begin(now)
	case fresh || !e.accepted:
		e.identify()
	}
	if fresh && e.validated {
		e.owner.Probe() // it lost touch with us, and may have given the dialog up
	}
	if renamed {
		e.owner.Renamed(f.Host)
	}
	if protocol != former || renamed {
		e.owner.Agreed(former, protocol)
	}
	e.identified = true
	e.checkValidated()
}

// authenticate returns the protocol to speak with the host, or why it is refused.
func (e *Exchange) authenticate(now time.Duration, f wire.PLMIdentification) (protocol uint8, refusal string) {
	self := e.owner.Self()
	expected := self.Password.Expect
	protocol, ok := self.Version.Negotiate(f.Version)
	switch {
	case !ok && f.Version.Protocol == Plain:
		return 0, "it offers only port protocol 1, and PORTPROTOCOL or the KEY of its ADD HOST requires 2"
	case !ok:
		return 0, fmt.Sprintf("its port level speaks protocol %d, which has nothing in common with ours", f.Version.Protocol)
	case protocol == Plain && expected != "" && subtle.ConstantTimeCompare([]byte(expected), []byte(f.Password)) == 0:
		e.ignoreUntil = now + GuessPause
		return 0, "its password is wrong: compare its SEND with our EXPECT"
	}
	return protocol, e.owner.CheckName(f.Host)
}

func (e *Exchange) checkValidated() {
	if e.validated || !e.identified || !e.accepted {
		return
	}
	e.validated, e.retry.At, e.interruptedUntil = true, 0, 0
	e.endGrace()
	e.owner.Validated()
}

func (e *Exchange) refuse(reason string) {
	news := ""
	if reason != e.refusal {
		news, e.refusal = reason, reason
	}
	e.owner.Refused(news)
	e.endGrace()
}

func (e *Exchange) endGrace() {
	if e.InGrace() {
		e.graceUntil = 0
		e.owner.GraceEnded()
	}
}

// Interrupt notes that the path is lost. A validated host has until the timeout to
// greet again (section 5, PLM BLOCKED TIMEOUT).
func (e *Exchange) Interrupt(now, timeout time.Duration) {
	if e.validated {
		e.interruptedUntil, e.interruptedFor = now+timeout, timeout
	}
	e.identified, e.accepted, e.validated = false, false, false
	e.retry.At, e.recallAt, e.refusal = 0, 0, ""
	e.endGrace()
}

// Lose ends all communication with the host, until it is validated afresh.
func (e *Exchange) Lose(cause string) {
	e.identified, e.accepted, e.validated = false, false, false
	e.retry.At, e.interruptedUntil = 0, 0
	e.owner.Lost(cause)
}

// Abandon is Lose for a level that is leaving, and counts graces no longer.
func (e *Exchange) Abandon(cause string) {
	e.graceUntil = 0
	e.Lose(cause)
}

// Recall has the host greeted again at a later time.
func (e *Exchange) Recall(at time.Duration) { e.recallAt = at }

// Reconsider forgets past refusals, since the configuration has changed.
func (e *Exchange) Reconsider() { e.ignoreUntil, e.refusal = 0, "" }

// Deadline returns when Expire must next be called, or zero.
func (e *Exchange) Deadline() time.Duration {
	return deadline.Earliest(e.retry.At, e.graceUntil, e.interruptedUntil, e.recallAt)
}

// Expire acts on the deadlines that have passed. It may be called early.
func (e *Exchange) Expire(now time.Duration) {
	if deadline.Due(e.interruptedUntil, now) {
		e.interruptedUntil = 0
		e.owner.Lost(fmt.Sprintf("the host was unreachable for %v", e.interruptedFor))
	}
	if deadline.Due(e.graceUntil, now) {
		e.endGrace()
	}
	if deadline.Due(e.recallAt, now) {
		e.Begin(now)
	}
	// The greeting is never given up, since the other operator may yet mend a password.
	if deadline.Due(e.retry.At, now) {
		if e.accepted {
			// Only its own identification is missing, and a new number asks for that.
			e.revalidation = e.revalidation%255 + 1
		}
		e.retry.Attempts++
		e.Repeat(now)
	}
}
