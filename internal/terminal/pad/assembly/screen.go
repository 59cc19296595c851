package assembly

import (
	"math/bits"
	"unicode/utf8"

	"github.com/openbna/bna/internal/wire/x3"
)

const tabWidth = 8

// screen is the state of the output to the terminal.
type screen struct {
	output        []byte
	held          []byte // received, and kept back by X-OFF or a page wait
	column, lines int
	stopped       bool // by X-OFF
	pageFull      bool
}

// Output returns, once, what is to be written to the terminal.
func (m *Machine) Output() []byte {
	output := m.output
	m.output = nil
	return output
}

// Unwritten returns the length of what Output would give.
func (m *Machine) Unwritten() int { return len(m.output) }

// Stopped reports whether the user holds back the output. No more should be
// received until that ends.
func (m *Machine) Stopped() bool { return m.stopped || m.pageFull }

// Receive takes data from the other end.
func (m *Machine) Receive(data []byte) {
	p := &m.Parameters
	for i, c := range data {
		if p[x3.DiscardOutput] == 1 {
			return
		}
		if m.Stopped() {
			m.held = append(m.held, data[i:]...)
			return
		}
		if p[x3.Parity] != 0 {
			c &= 0x7F
		}
		if m.print(c); c == '\r' && p[x3.LineFeedInsertion]&x3.LineFeedOnReceive != 0 {
			m.print('\n')
		}
		if page := int(p[x3.PageWait]); page > 0 && m.lines >= page && !m.Unattended {
			m.pageFull = true
			if p[x3.ServiceSignals]&x3.Notify != 0 {
				m.Echo([]byte("PAGE")...)
			}
		}
	}
}

// Release lets the output go on.
func (m *Machine) Release() {
	if m.pageFull {
		m.FreshLine()
	}
	held := m.held
	m.stopped, m.pageFull, m.lines, m.held = false, false, 0, nil
	m.Receive(held)
}

// controlsFlow obeys c, if it is an X-ON or X-OFF that is meant for the PAD.
func (m *Machine) controlsFlow(c byte) bool {
	obeyed := m.Parameters[x3.FlowControl] == 1 && !m.Unattended
	switch {
	case c == x3.XON && (obeyed || m.Stopped()):
		m.Release()
	case c == x3.XOFF && obeyed:
		m.stopped = true
	default:
		return false
	}
	return true
}

// Throttle says whether the network is behind, so that the terminal can be told
// to pause and to go on.
func (m *Machine) Throttle(behind bool) {
	switch {
	case behind && !m.throttling && m.Parameters[x3.DeviceControl] != 0:
		m.throttling = true
		m.Echo(x3.XOFF)
	case !behind && m.throttling:
		m.throttling = false
		m.Echo(x3.XON)
	}
}

// Echo prints characters of the PAD's own, if there is a terminal to see them.
func (m *Machine) Echo(text ...byte) {
	if m.Unattended || m.Unseen {
		return
	}
	lines := m.lines // only the other end's lines fill a page
	for _, c := range text {
		m.print(c)
	}
	m.lines = lines
}

// FreshLine ends the line, unless it is empty.
func (m *Machine) FreshLine() {
	if m.column > 0 {
		m.Echo('\r', '\n')
	}
}

// print folds and pads.
func (m *Machine) print(c byte) {
	p := &m.Parameters
	var padding uint8
	switch {
	case c == '\r':
		m.column, padding = 0, p[x3.ReturnPadding]
	case c == '\n':
		m.lines++
		padding = p[x3.LineFeedPadding]
	case c == x3.BS:
		m.column = max(m.column-1, 0)
	case c == '\t':
		m.column += tabWidth - m.column%tabWidth
	case !x3.IsControl(c) && utf8.RuneStart(c):
		if width := int(p[x3.LineFolding]); width > 0 && m.column >= width {
			m.print('\r')
			m.print('\n')
		}
		m.column++
	}
	if p[x3.Parity]&x3.GenerateParity != 0 {
		c = evenParity(c)
	}
	m.output = append(append(m.output, c), make([]byte, padding)...)
}

func evenParity(c byte) byte { return c&0x7F | byte(bits.OnesCount8(c&0x7F)%2)<<7 }

// AsTyped returns a key without its parity bit, if the user has said that it has one.
func (m *Machine) AsTyped(c byte) byte {
	if m.chosen[x3.Parity] != 0 {
		return c & 0x7F
	}
	return c
}

// withoutParity returns a key as data, and whether it passes the parity check.
func (m *Machine) withoutParity(c byte) (byte, bool) {
	parity := m.Parameters[x3.Parity]
	if parity == 0 {
		return c, true
	}
	return c & 0x7F, parity&x3.CheckParity == 0 || c == evenParity(c) || m.Unattended
}

// DeleteCharacter returns line without its last character, which may be several
// bytes of UTF-8. If show is set it says so in a style of parameter 19.
func (m *Machine) DeleteCharacter(line []byte, show bool, style uint8) []byte {
	_, size := utf8.DecodeLastRune(line)
	switch {
	case size == 0 || !show || style == 0:
	case style == x3.PrintingTerminal:
		m.Echo('\\')
	case style != x3.DisplayTerminal:
		m.Echo(style)
	case !x3.IsControl(line[len(line)-1]):
		m.Echo(x3.BS, ' ', x3.BS)
	}
	return line[:len(line)-size]
}

// DeleteLine is DeleteCharacter for the whole line.
func (m *Machine) DeleteLine(line []byte, show bool, style uint8) []byte {
	if show && style != 0 && style != x3.DisplayTerminal {
		m.Echo([]byte("XXX\r\n")...)
		return nil
	}
	for len(line) > 0 {
		line = m.DeleteCharacter(line, show, style)
	}
	return nil
}
