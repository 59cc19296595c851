package ndl

import (
	"maps"
	"slices"
	"strconv"
)

// defaultCapacity is the MAXINPUT of a terminal that has neither that nor a BUFFER.
const defaultCapacity = 256

func (p *parser) modem() {
	m := define(p, section[Modem]{noun: "modem", name: p.identifier, noName: 660, noAttribute: 690, attributes: map[string]func(*Modem){
		"ADAPTER":       func(m *Modem) { m.Adapters = p.adapterTypes() },
		"TRANSMITDELAY": func(m *Modem) { m.TransmitDelay = p.time(); p.dynamic() },
		"NOISEDELAY":    func(m *Modem) { m.NoiseDelay = p.time(); p.dynamic() },
	}}, &p.modems)
	p.assume(&m.definition, "ADAPTER", 691, "any type")
	p.assume(&m.definition, "TRANSMITDELAY", 717, "0")
	p.assume(&m.definition, "NOISEDELAY", 693, "0")
}

// takes reports whether a modem, which may be nil, can work with an adapter type.
func (m *Modem) takes(t AdapterType) bool {
	return m == nil || m.Adapters == nil || slices.Contains(m.Adapters, t)
}

func (p *parser) terminal() {
	special := func(which Special) func(*Terminal) {
		return func(t *Terminal) { *t.Specials.Of(which) = Character{p.character(507), true}; p.dynamic() }
	}
	// The format characters are commentary (2.3.4).
	format := func(*Terminal) { p.character(507) }
	var ownSets [Applications]bool
	t := define(p, section[Terminal]{noun: "terminal", name: p.identifier, noName: 548, noDefault: 593, noAttribute: 622,
		attributes: map[string]func(*Terminal){
			"ADDRESS": p.addressLengths, "PARITY": p.parity,
			"REQUEST": func(t *Terminal) { p.requestSet(t, &ownSets) },
			"CODE":    func(t *Terminal) { t.Code = codes()[p.oneOf(534, "a code", sortedKeys(codes())...)] },
			"MODE":    func(t *Terminal) { t.Mode = Mode(p.oneOf(553, "a mode", "POLL", "CONTENTION", "HYBRID")) },
			"ADAPTER": func(t *Terminal) { t.Adapters = p.adapterTypes() },
			"WIDTH":   func(t *Terminal) { t.Width = p.width() },
			"PAGE":    func(t *Terminal) { t.Page = p.page() },
			"BUFFER": func(t *Terminal) {
				if t.Buffer = 0; !p.accept("NULL") {
					t.Buffer = p.within(550, "a buffer's size", 1, MaxText)
				}
			},
			"MAXINPUT": func(t *Terminal) { t.MaxInput = p.within(550, "MAXINPUT", 1, MaxText) },
			"TRANSMISSION": func(t *Terminal) {
				if t.Transmission = 0; !p.accept("NULL") {
					t.Transmission = p.choice(574, "the length of a transmission number", 0, 3)
				}
			},
			"ILLEGALCHR": func(t *Terminal) {
				t.Illegal = nil
				p.list(func() { t.Illegal = append(t.Illegal, p.character(507)) })
				t.Illegal = slices.Compact(slices.Sorted(slices.Values(t.Illegal)))
			},
			"TIMEOUT":     func(t *Terminal) { t.Timeout = p.time(); p.dynamic() },
			"ICTDELAY":    func(t *Terminal) { t.CharacterDelay = p.time() },
			"TURNAROUND":  func(t *Terminal) { t.Turnaround = p.time() },
			"BLOCKED":     func(t *Terminal) { t.Blocked = p.logical() },
			"SCREEN":      func(t *Terminal) { t.Screen = p.logical() },
			"DUPLEX":      func(t *Terminal) { t.Duplex = p.logical() },
			"WRAPAROUND":  func(t *Terminal) { t.Wraparound = p.logical() },
			"INHIBITSYNC": func(t *Terminal) { t.InhibitSync = p.logical() },
			"END":         special(End), "BACKSPACE": special(Backspace), "LINEDELETE": special(LineDelete), "WRU": special(WRU),
			"CARRIAGE": format, "LINEFEED": format, "HOME": format, "CLEAR": format,
		}}, &p.terminals)
	if t == nil {
		return
	}
	p.require(&t.definition, "CODE", 623, "ASC67")
	p.require(&t.definition, "MODE", 624, "POLL")
	p.require(&t.definition, "REQUEST", 627, "GET:RECEIVE, PUT:TRANSMIT")
	if !t.faulty {
		p.completeTerminal(t)
		p.checkAdapters(t)
		p.checkRequestSets(t)
		p.checkCharacters(t)
		p.checkSpecials(&t.definition, t.Specials, End, Backspace, LineDelete, WRU)
	}
}

func (p *parser) width() int {
	if p.is("0") {
		p.fail(p.peek().at, 747, "a width cannot be zero; leave WIDTH out to take the buffer's size")
	}
	return p.within(537, "a width", 1, MaxText)
}

func (p *parser) page() int { return p.within(533, "the lines in a page", 0, 255) }

func (p *parser) addressLengths(t *Terminal) {
	if t.ReceiveAddress, t.TransmitAddress, t.Different = 0, 0, false; p.accept("NULL") {
		return
	}
	t.ReceiveAddress = p.within(597, "an address's length", 0, maxAddress)
	if t.TransmitAddress = t.ReceiveAddress; p.accept(",") {
		t.TransmitAddress = p.within(597, "an address's length", 0, maxAddress)
	}
	if t.Different = t.ReceiveAddress != t.TransmitAddress; p.accept("(") {
		p.oneOf(598, "what follows the lengths", "DIFFERENT")
		p.expect(")")
		t.Different = true
	}
}

func (p *parser) parity(t *Terminal) {
	if t.Vertical, t.Horizontal, t.Variant = "", "", 0; p.accept("NULL") {
		return
	}
	p.list(func() {
		at, into, values := p.peek().at, &t.Vertical, []string{"EVEN", "ODD"}
		if p.oneOf(552, "a kind of parity", "VERTICAL", "HORIZONTAL") == "HORIZONTAL" {
			if into, values = &t.Horizontal, append(values, "SUM", "CRC16"); p.accept("(") {
				t.Variant = p.choice(737, "the variant", 0, 1)
				p.expect(")")
			}
		}
		if *into != "" {
			p.fail(at, 601, "this kind of parity is already given; take one out")
		}
		p.expect(":")
		*into = Parity(p.oneOf(551, "a parity", values...))
	})
}

func (p *parser) requestSet(t *Terminal, own *[Applications]bool) {
	at, number := p.previous().at, 1
	if t.given["REQUEST"] = at; p.accept("[") {
		number = p.choice(465, "an application's number", 1, Applications)
		p.expect("]")
	}
	if own[number-1] {
		p.fail(at, 611, "application %d already has its requests; give both in one statement, or number this one, as REQUEST[2]", number)
	}
	own[number-1] = true
	p.expect("=")
	set := &t.Requests[number-1]
	*set = RequestSet{}
	p.list(func() {
		request := refer(p, p.requests.byName, p.identifier(522, "a request"), 525, "request")
		p.expect(":")
		at, into := p.peek().at, &set.Receive
		if p.oneOf(464, "a direction", "RECEIVE", "TRANSMIT") == "TRANSMIT" {
			into = &set.Transmit
		}
		if *into != nil {
			p.fail(at, 526, "the set already has a request to %s; make this one the other direction", p.previous())
		}
		*into = request
	})
}

// completeTerminal gives missing attributes their defaults, and warns of those that
// matter to this kind of terminal.
func (p *parser) completeTerminal(t *Terminal) {
	d := &t.definition
	p.assume(d, "DUPLEX", 603, "FALSE")
	p.assume(d, "BLOCKED", 628, "FALSE")
	p.assume(d, "SCREEN", 629, "FALSE")
	p.assume(d, "PARITY", 674, "NULL")
	if p.assume(d, "TIMEOUT", 636, "3 SEC") {
		t.Timeout = 3 * units["SEC"]
	}
	if t.Mode != Contention {
		p.assume(d, "TURNAROUND", 692, "0")
	}
	if t.Screen {
		p.assume(d, "PAGE", 631, "0")
		p.assume(d, "HOME", 632, "none")
		p.assume(d, "CARRIAGE", 633, "CR")
		p.assume(d, "LINEFEED", 635, "LF")
	}
	if t.Buffer == 0 && p.assume(d, "MAXINPUT", 602, strconv.Itoa(max(defaultCapacity, t.Width))) {
		t.MaxInput = max(defaultCapacity, t.Width)
	}
	switch {
	case t.Buffer > 0 && t.MaxInput > 0:
		p.errorf(t.where("MAXINPUT"), 634, "%s has a BUFFER, so it cannot have MAXINPUT; take one out", t.Name)
	case t.Width > t.Capacity():
		p.errorf(t.where("WIDTH"), 630, "%s holds %d characters, which is less than its WIDTH; make them agree", t.Name, t.Capacity())
	case t.Width == 0:
		t.Width = t.Capacity()
	}
	switch addressed := t.ReceiveAddress+t.TransmitAddress > 0; {
	case t.Mode == Contention && addressed:
		p.errorf(t.where("ADDRESS"), 608, "a contention terminal has no address; write ADDRESS = NULL, or MODE = POLL")
		t.faulty = true
	case t.Mode != Contention && !addressed:
		p.errorf(t.where("ADDRESS"), 663, "%s needs an address in MODE = %s; give its length, as ADDRESS = 2", t.Name, t.Mode)
		t.faulty = true
	}
}

func (p *parser) checkAdapters(t *Terminal) {
	at, before := t.where("ADAPTER"), p.errors
	for _, adapter := range t.Adapters {
		switch format := adapter.Format(); {
		case adapter == callingUnit:
			p.errorf(at, 675, "type %d is a calling unit's; give the terminal's own, as %d", callingUnit, standardAdapter(t.Code))
		case format.DataBits < t.Code.Bits:
			p.errorf(at, 676, "adapter type %v is too narrow for %s; try type %d", adapter, t.Code.Name, standardAdapter(t.Code))
		case t.Vertical != "" && !format.Parity:
			p.errorf(at, 677, "adapter type %v has no parity bit; leave VERTICAL out of PARITY", adapter)
		case format.Synchronous():
			p.assume(&t.definition, "INHIBITSYNC", 678, "FALSE")
		}
	}
	t.faulty = t.faulty || p.errors > before
	if t.Horizontal == CRC16 && t.Vertical != "" && t.Code.Bits < 8 {
		p.errorf(t.where("PARITY"), 555, "a CRC-16 needs all eight bits of a character; leave VERTICAL out of PARITY")
	}
}

// requests lists the terminal's requests.
func (t *Terminal) requests() (all []*Request) {
	for _, set := range t.Requests {
		for _, r := range []*Request{set.Receive, set.Transmit} {
			if r != nil && !slices.Contains(all, r) {
				all = append(all, r)
			}
		}
	}
	return all
}

// user returns the first of the terminal's requests that needs something, and where it says so.
func (t *Terminal) user(what string) (*Request, position) {
	for _, r := range t.requests() {
		if i := slices.IndexFunc(r.uses, func(u use) bool { return u.what == what }); i >= 0 {
			return r, r.uses[i].at
		}
	}
	return nil, position{}
}

func (p *parser) checkRequestSets(t *Terminal) {
	first := t.Requests[0]
	if first == (RequestSet{}) {
		p.errorf(t.where("REQUEST"), 612, "%s has no requests for application 1, with which it starts; add REQUEST = …", t.Name)
		t.faulty = true
		return
	}
	for i, set := range t.Requests {
		if set != (RequestSet{}) && ((set.Receive == nil) != (first.Receive == nil) || (set.Transmit == nil) != (first.Transmit == nil)) {
			p.errorf(t.where("REQUEST"), 613, "application %d has other directions than application 1; give both the same", i+1)
		}
	}
	for _, need := range []struct {
		what   string
		number int
		met    bool
		remedy string
	}{
		{"BCC", 604, t.Horizontal != "", "PARITY = HORIZONTAL:EVEN"},
		{"END", 605, t.Specials.End.Set, "END = CR"},
		{"BACKSPACE", 606, t.Specials.Backspace.Set, "BACKSPACE = BS"},
		{"LINEDELETE", 607, t.Specials.LineDelete.Set, "LINEDELETE = CAN"},
		{"WRU", 609, t.Specials.WRU.Set, "WRU = ENQ"},
		{"RECEIVE ADDRESS", 703, t.ReceiveAddress > 0, "ADDRESS = 2"},
		{"TRANSMIT ADDRESS", 704, t.TransmitAddress > 0, "ADDRESS = 2"},
		{"TRAN", 705, t.Transmission > 0, "TRANSMISSION = 1"},
		{"BLOCKED", 706, t.Blocked, "BLOCKED = TRUE"},
	} {
		if r, at := t.user(need.what); r != nil && !need.met {
			p.errorf(t.at, need.number, "request %s needs %s at line %d, and %s lacks it; add %s", r.Name, need.what, at.line, t.Name, need.remedy)
		}
	}
}

// checkCharacters holds the terminal's special characters, and its requests' strings, against its code.
func (p *parser) checkCharacters(t *Terminal) {
	for _, which := range []Special{End, Backspace, LineDelete, WRU} {
		if c := t.Specials.Of(which); c.Set {
			p.checkCharacter(t.where(string(which)), t.Code, c.Value)
		}
	}
	for _, r := range t.requests() {
		for _, c := range slices.Sorted(maps.Keys(r.characters)) {
			p.checkCharacter(r.characters[c], t.Code, c)
		}
	}
}

// checkCharacter warns of a character that a code lacks. The usual cause is a device's own
// byte in a hexadecimal string.
func (p *parser) checkCharacter(at position, code *Code, c byte) {
	if !code.Encode(c).Exists {
		p.warnf(at, noEffect, `%s lacks the character 4"%02X", which is sent as "?" and never arrives; choose another, and write hexadecimal strings in EBCDIC`, code.Name, c)
	}
}

var equalSpecials = map[[2]Special]int{
	{Control, WRU}: 645, {Control, End}: 647, {Control, Backspace}: 648, {Control, LineDelete}: 649, {WRU, End}: 650,
	{WRU, Backspace}: 651, {WRU, LineDelete}: 652, {End, Backspace}: 653, {End, LineDelete}: 654, {Backspace, LineDelete}: 655,
}

// checkSpecials reports each of some special characters that has another's value.
func (p *parser) checkSpecials(d *definition, specials Specials, own ...Special) {
	for _, one := range own {
		for _, other := range []Special{WRU, End, Backspace, LineDelete} {
			if number := equalSpecials[[2]Special{one, other}]; number != 0 && specials.Of(one).Set && *specials.Of(one) == *specials.Of(other) {
				p.errorf(d.where(string(one)), number, "%s and %s are the same character; change one", one, other)
			}
		}
	}
}
