package linetest

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	ringInterval = 400 * time.Millisecond
	// writeTimeout is how long a modem waits for a port that is not being read,
	// before it overruns.
	writeTimeout = time.Second
	// guardUnit is the unit of register S12.
	guardUnit = 20 * time.Millisecond
	// deafTime is how long after a result a modem ignores commands. V.250 allows a tenth of
	// a second; less is used here, because this reader runs late on a busy machine.
	deafTime = 20 * time.Millisecond
)

var (
	settings      = regexp.MustCompile(`^([EQVXHMLZ]\d?|&[CDFK]\d?|S\d+=\d+)*$`)
	guardRegister = regexp.MustCompile(`S12=(\d+)`)
)

// Exchange is a telephone exchange with Hayes modems on it.
type Exchange struct {
	t      testing.TB
	mu     sync.Mutex // guards the modems too
	modems map[string]*Modem
}

// NewExchange returns an exchange with no modems.
func NewExchange(t testing.TB) *Exchange { return &Exchange{t: t, modems: map[string]*Modem{}} }

type modemState int

const (
	onHook  modemState = iota
	offHook            // with no call
	dialing
	ringing
	online
	escaped // in a call, and taking commands
)

// Modem is a modem on a serial device. It has no DTR and no DCD. It is awkward as real ones
// are: it is deaf just after a result, and gives progress reports before CONNECT. It also has
// tcpser's ways. ATH0 draws two results, and drops a caller who is ringing. After a call that
// found no number it stays off hook, and the next thing typed only hangs up and draws OK.
type Modem struct {
	Device string

	exchange *Exchange
	port     *os.File
	state    modemState
	peer     *Modem
	echo     bool
	guard    time.Duration
	typed    []byte
	commands []string
	heard    time.Time   // when the last byte came from the port
	spoke    time.Time   // when the last result went to it
	timer    *time.Timer // the next ring, or the end of an escape's guard time
}

// Modem plugs in a modem with a telephone number.
func (e *Exchange) Modem(number string) *Modem {
	e.t.Helper()
	var running sync.WaitGroup
	e.t.Cleanup(running.Wait)
	m := &Modem{exchange: e, echo: true, guard: 50 * guardUnit}
	m.Device, m.port = Terminal(e.t)
	m.locked(func() { e.modems[number] = m })
	running.Go(func() {
		defer m.DropCarrier()
		for input := make([]byte, 4096); ; {
			n, err := m.port.Read(input)
			if err != nil {
				return
			}
			m.locked(func() { m.hear(input[:n]) })
		}
	})
	return m
}

func (m *Modem) locked(do func()) {
	m.exchange.mu.Lock()
	defer m.exchange.mu.Unlock()
	do()
}

// Online reports whether the modem is in a call.
func (m *Modem) Online() (is bool) {
	m.locked(func() { is = m.state >= online })
	return is
}

// Commands returns every command that the modem has been given.
func (m *Modem) Commands() (all []string) {
	m.locked(func() { all = slices.Clone(m.commands) })
	return all
}

// DropCarrier breaks the telephone line under the modem's call.
func (m *Modem) DropCarrier() {
	m.locked(func() {
		if m.peer != nil {
			m.hangUp()
			m.say("NO CARRIER")
		}
	})
}

func (m *Modem) write(p []byte) {
	_ = m.port.SetWriteDeadline(time.Now().Add(writeTimeout))
	_, _ = m.port.Write(p)
}

func (m *Modem) say(result string) {
	m.spoke = time.Now()
	m.write([]byte("\r\n" + result + "\r\n"))
}

// after replaces the modem's timer.
func (m *Modem) after(d time.Duration, do func()) {
	m.stopTimer()
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		m.locked(func() {
			if m.timer == timer {
				do()
			}
		})
	})
	m.timer = timer
}

func (m *Modem) stopTimer() {
	if m.timer != nil {
		m.timer.Stop()
		m.timer = nil
	}
}

func (m *Modem) hear(input []byte) {
	silence := time.Since(m.heard)
	m.heard = time.Now()
	if m.state == online {
		m.stopTimer()
		// Half the guard times will do: on a busy machine this reader runs late,
		// and so sees shorter silences than there were.
		if string(input) == "+++" && silence >= m.guard/2 {
			m.after(m.guard/2, func() {
				m.state = escaped
				m.say("OK")
			})
		}
		if m.peer.state == online {
			m.peer.write(input)
		}
		return
	}
	if m.state == dialing {
		m.hangUp()
		m.say("NO CARRIER")
		return
	}
	if m.state == offHook {
		m.state = onHook
		m.say("OK")
		return
	}
	if m.state == onHook && time.Since(m.spoke) < deafTime {
		return
	}
	if m.echo {
		m.write(input)
	}
	for _, b := range input {
		if b != '\r' {
			m.typed = append(m.typed, b)
			continue
		}
		if _, command, found := strings.Cut(string(m.typed), "AT"); found {
			m.obey(command)
		}
		m.typed = nil
	}
}

func (m *Modem) obey(command string) {
	m.commands = append(m.commands, "AT"+command)
	switch {
	case strings.HasPrefix(command, "D"):
		m.dial(strings.Map(digitsOnly, command))
	case command == "A" && m.state == ringing:
		m.stopTimer()
		for _, end := range []*Modem{m, m.peer} {
			end.state = online
			end.say("CARRIER 9600")
			end.say("PROTOCOL: NONE")
			end.say("CONNECT 9600")
		}
	case command == "A":
		m.say("NO CARRIER")
	case settings.MatchString(command):
		m.echo = m.echo && !strings.Contains(command, "E0")
		if match := guardRegister.FindStringSubmatch(command); match != nil {
			units, _ := strconv.Atoi(match[1])
			m.guard = time.Duration(units) * guardUnit
		}
		if command == "H0" {
			m.obeyHangUp()
		}
		m.say("OK")
	default:
		m.say("ERROR")
	}
}

// obeyHangUp gives the first of ATH0's two results.
func (m *Modem) obeyHangUp() {
	result := "OK"
	if m.state == escaped {
		result = "NO CARRIER"
	}
	if m.peer != nil {
		m.hangUp()
	}
	m.say(result)
}

func digitsOnly(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}

func (m *Modem) dial(number string) {
	called := m.exchange.modems[number]
	switch {
	case m.state != onHook:
		m.say("NO DIALTONE")
	case called == nil:
		m.state = offHook
		m.say("NO CARRIER")
	case called == m || called.state != onHook:
		m.say("BUSY")
	default:
		m.state, m.peer, called.state, called.peer = dialing, called, ringing, m
		called.ring()
	}
}

func (m *Modem) ring() {
	m.say("RING")
	m.after(ringInterval, m.ring)
}

func (m *Modem) hangUp() {
	peer := m.peer
	if peer.state != ringing {
		peer.say("NO CARRIER")
	}
	for _, end := range []*Modem{m, peer} {
		end.stopTimer()
		end.state, end.peer = onHook, nil
	}
}
