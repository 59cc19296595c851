// Package assembly is the packet assembler and disassembler proper: a state
// machine that takes keys, packets and the time, and does no input or output.
package assembly

import (
	"errors"
	"slices"
	"time"

	"github.com/openbna/bna/internal/wire/x29"
	"github.com/openbna/bna/internal/wire/x3"
)

const (
	// EditingBuffer is the most that is held back for editing, unless a packet
	// is larger. A full buffer is forwarded.
	EditingBuffer = 256

	idleUnit = time.Second / 20
)

// Kind is something that the machine wants done.
type Kind int

// The kinds of Action.
const (
	SendData    Kind = iota // Action.Data, with the Q bit 0
	SendMessage             // Action.Data, with the Q bit 1
	Interrupt
	Reset
	Clear  // the other end has invited it
	Recall // the user wants to give a command
	Inform // Action.Message is for the user
)

// Action is a Kind and its operand.
type Action struct {
	Kind    Kind
	Data    []byte
	Message x29.Message
}

// Machine is a PAD. It is not safe for concurrent use.
type Machine struct {
	// Parameters are those in force. Change them with Set or Load.
	Parameters x3.Parameters
	// Unattended turns off the echo, and all else that presumes a terminal.
	Unattended bool
	// Unseen says that the terminal has gone. Its keys keep their meanings, but nothing is echoed.
	Unseen bool
	// TrustHost lets the other end set parameter 1, as X.29 has it.
	TrustHost bool

	chosen     x3.Parameters // by the user; they return when a call ends
	packetSize int
	buffer     []byte
	lastKey    time.Time
	questions  int // messages that may yet draw a parameter indication
	throttling bool
	actions    []Action
	screen
}

// New returns a machine with no call.
func New(parameters x3.Parameters) *Machine {
	return &Machine{Parameters: parameters, chosen: parameters, packetSize: 128}
}

// Actions returns, once, what is to be done.
func (m *Machine) Actions() []Action {
	actions := m.actions
	m.actions = nil
	return actions
}

func (m *Machine) act(a Action) { m.actions = append(m.actions, a) }

func (m *Machine) send(message x29.Message) {
	m.act(Action{Kind: SendMessage, Data: message.Append(nil)})
}

// Connected begins a call.
func (m *Machine) Connected(packetSize int) { m.packetSize = packetSize }

// Cleared ends a call, and undoes what the other end has set.
func (m *Machine) Cleared() {
	m.chosen[x3.DiscardOutput] = 0
	m.Parameters, m.buffer, m.questions = m.chosen, nil, 0
	m.Release()
}

// WasReset notes a reset of the call, which restores the output.
func (m *Machine) WasReset() { m.Parameters[x3.DiscardOutput] = 0 }

// Load takes a whole profile from the user.
func (m *Machine) Load(parameters x3.Parameters) {
	m.Parameters, m.chosen = parameters, parameters
	m.Release()
}

// Set makes the user's changes, and returns them with the invalid ones marked.
func (m *Machine) Set(changes []x29.Parameter) []x29.Parameter {
	m.chosen.Set(changes, x3.Check)
	return m.Parameters.Set(changes, x3.Check)
}

// Ask sends the other PAD a message that it may answer with its parameters.
func (m *Machine) Ask(message x29.Message) {
	m.questions++
	m.send(message)
}

// Key takes a character that was typed during data transfer.
func (m *Machine) Key(c byte, now time.Time) {
	p := &m.Parameters
	// Parity that the other end has asked for must not make an escape of other data.
	escapes := p.Escapes(m.AsTyped(c))
	c, intact := m.withoutParity(c)
	switch editing := p[x3.Editing] == 1; {
	case escapes:
		m.Forward()
		m.Release()
		m.act(Action{Kind: Recall})
	case !intact:
		m.Echo(x3.BEL)
	case m.controlsFlow(c):
	case editing && c == p[x3.LineDelete]:
		m.buffer = m.DeleteLine(m.buffer, m.showsEditing(), p[x3.EditingSignals])
	case editing && c == p[x3.CharacterDelete]:
		m.buffer = m.DeleteCharacter(m.buffer, m.showsEditing(), p[x3.EditingSignals])
	case editing && c == p[x3.LineDisplay]:
		if p[x3.Echo] == 1 { // never a password
			m.Echo(append([]byte("\r\n"), m.buffer...)...)
		}
	default:
		m.Assemble(c, now)
	}
}

func (m *Machine) showsEditing() bool {
	return m.Parameters[x3.Echo] == 1 && m.Parameters[x3.ServiceSignals] != 0
}

// Assemble takes a character as data, whatever it may mean as a key.
func (m *Machine) Assemble(c byte, now time.Time) {
	p := &m.Parameters
	m.lastKey, m.lines = now, 0
	if p.Echoes(c) {
		if m.Echo(c); c == '\r' && p[x3.LineFeedInsertion]&x3.LineFeedOnEcho != 0 {
			m.Echo('\n')
		}
	}
	if m.buffer = append(m.buffer, c); c == '\r' && p[x3.LineFeedInsertion]&x3.LineFeedOnSend != 0 {
		m.buffer = append(m.buffer, '\n')
	}
	full := m.packetSize
	if p[x3.Editing] == 1 {
		full = max(full, EditingBuffer)
	}
	if p.Forwards(c) || len(m.buffer) >= full {
		m.Forward()
	}
}

// Forward sends what has been assembled.
func (m *Machine) Forward() {
	if len(m.buffer) > 0 {
		m.act(Action{Kind: SendData, Data: m.buffer})
		m.buffer = nil
	}
}

// Deadline returns when Tick has work to do. The idle timer rests while editing
// is on, since forwarding would put the line out of reach.
func (m *Machine) Deadline() (time.Time, bool) {
	idle := m.Parameters[x3.IdleTimer]
	return m.lastKey.Add(time.Duration(idle) * idleUnit), len(m.buffer) > 0 && idle > 0 && m.Parameters[x3.Editing] == 0
}

// Tick runs the idle timer.
func (m *Machine) Tick(now time.Time) {
	if deadline, running := m.Deadline(); running && !now.Before(deadline) {
		m.Forward()
	}
}

// Break does what parameter 7 says.
func (m *Machine) Break() {
	action := m.Parameters[x3.BreakAction]
	m.Forward()
	indication := x29.Message{Code: x29.IndicationOfBreak}
	if action&x3.BreakInterrupts != 0 {
		m.act(Action{Kind: Interrupt})
	}
	if action&x3.BreakDiscards != 0 {
		m.Parameters[x3.DiscardOutput], m.held = 1, nil
		indication.Parameters = []x29.Parameter{{Reference: x3.DiscardOutput, Value: 1}}
		m.Release()
	}
	if action&x3.BreakResets != 0 {
		m.act(Action{Kind: Reset})
		m.WasReset()
	}
	if action&x3.BreakIndicates != 0 {
		m.send(indication)
	}
	if action&x3.BreakEscapes != 0 {
		m.act(Action{Kind: Recall})
	}
}

// Message obeys a PAD message from the other end.
func (m *Machine) Message(b []byte) {
	message, err := x29.Parse(b)
	if invalid, ok := errors.AsType[*x29.Invalid](err); ok {
		if answer, owed := invalid.Answer(); owed {
			m.send(answer)
		}
		return
	}
	switch message.Code {
	case x29.Set, x29.Read, x29.SetAndRead:
		m.Forward()
		m.answer(message)
	case x29.InvitationToClear:
		m.act(Action{Kind: Clear})
	case x29.IndicationOfBreak:
		if len(message.Parameters) > 0 { // another PAD, which discards until it hears this
			m.send(x29.Message{Code: x29.Set, Parameters: []x29.Parameter{{Reference: x3.DiscardOutput}}})
		}
		m.act(Action{Kind: Inform, Message: message})
	case x29.ParameterIndication:
		if m.questions == 0 {
			m.send(x29.Message{Code: x29.Error, Fault: x29.Unsolicited, Culprit: message.Code})
			return
		}
		m.questions--
		fallthrough
	default:
		m.act(Action{Kind: Inform, Message: message})
	}
}

func (m *Machine) answer(message x29.Message) {
	var answer []x29.Parameter
	switch {
	case message.Code == x29.Read:
	case len(message.Parameters) == 0:
		m.Parameters = m.chosen
	default:
		answer = m.Parameters.Set(message.Parameters, m.checkRemote)
	}
	if message.Code == x29.Set {
		answer = slices.DeleteFunc(answer, func(p x29.Parameter) bool { return !p.Refused() })
	} else if answer == nil {
		answer = m.Parameters.Read(message.Parameters)
	}
	if len(answer) > 0 {
		m.send(x29.Message{Code: x29.ParameterIndication, Parameters: answer})
	}
}

// checkRemote keeps an untrusted host from changing the escape character. With that it
// could turn the user's data into commands, or lock the user in.
func (m *Machine) checkRemote(p x29.Parameter) x29.Refusal {
	why := x3.Check(p)
	if why == 0 && !m.TrustHost && p.Reference == x3.Escape && p.Value != m.chosen[x3.Escape] {
		return x29.Unalterable
	}
	return why
}
