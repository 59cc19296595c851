package ndl

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/openbna/bna/internal/language/oim"
)

const (
	defaultRetry = 3
	maxFrequency = 255 * time.Second // 2.3.5
)

func (p *parser) station() {
	s := define(p, section[Station]{noun: "station", name: p.name, noName: 558, noDefault: 594, noAttribute: 637,
		notInDefault: map[string]int{"ALTERNATE": 610},
		attributes: map[string]func(*Station){
			"ADDRESS": p.addresses, "MYUSE": p.myUse, "FREQUENCY": p.frequency,
			"TERMINAL": func(s *Station) {
				s.Terminal = refer(p, p.terminals.byName, p.identifier(557, "a terminal"), 557, "terminal")
			},
			"MODEM":       func(s *Station) { s.Modem = p.modemName() },
			"ADAPTER":     func(s *Station) { s.Adapter = p.adapterType() },
			"WIDTH":       func(s *Station) { s.Width = p.width() },
			"PAGE":        func(s *Station) { s.Page = p.page() },
			"TIMELIMIT":   func(s *Station) { s.TimeLimit = p.time() },
			"CONTROL":     func(s *Station) { s.Specials.Control = Character{p.character(507), true} },
			"WRAPAROUND":  func(s *Station) { s.Wraparound = p.logical() },
			"LOGICALACK":  func(s *Station) { s.LogicalAck = p.logical() },
			"ENABLEINPUT": func(s *Station) { s.EnableInput = p.logical() },
			"MCS":         func(s *Station) { s.MCS = p.title(528, "an MCS").name },
			"PHONE":       func(s *Station) { s.Phone = p.phone() },
			"RETRY":       func(s *Station) { s.Retry = byte(p.within(566, "RETRY", 0, 255)) },
			"ALTERNATE":   func(s *Station) { s.alternates = p.stationList() },
			"SPO": func(*Station) {
				if at := p.peek().at; p.logical() {
					p.warnf(at, 310, "SPO does not make a station an operator's console; let its user CONNECT TO one")
				}
			},
		}}, &p.stations)
	if s == nil {
		return
	}
	p.require(&s.definition, "TERMINAL", 638, "the name of a terminal")
	if s.faulty = s.faulty || s.Terminal.faulty; !s.faulty {
		p.completeStation(s)
		p.checkUse(s)
		p.checkAddresses(s)
		p.chooseAdapter(s)
	}
}

func (p *parser) modemName() *Modem {
	return refer(p, p.modems.byName, p.identifier(660, "a modem"), 660, "modem")
}

func (p *parser) stationList() (list []reference) {
	seen := map[string]bool{}
	p.list(func() {
		if r := p.name(561, "a station"); seen[r.name] {
			p.errorf(r.at, 575, "%s is already in this list; take one out", r.name)
		} else {
			seen[r.name], list = true, append(list, r)
		}
	})
	return list
}

func (p *parser) myUse(s *Station) {
	first := p.oneOf(546, "a use", "INPUT", "OUTPUT")
	s.Input, s.Output = first == "INPUT", first == "OUTPUT"
	if !p.accept(",") {
		return
	}
	if s.Input {
		p.oneOf(544, "the other use", "OUTPUT")
	} else {
		p.oneOf(545, "the other use", "INPUT")
	}
	s.Input, s.Output = true, true
}

func (p *parser) frequency(s *Station) {
	at, given := p.peek().at, p.time()
	switch s.Frequency = given.Round(time.Second); {
	case s.Frequency > maxFrequency:
		p.errorf(at, 405, "FREQUENCY is at most 255 SEC; write a shorter time")
	case s.Frequency != given:
		p.warnf(at, noEffect, "FREQUENCY is rounded to %d SEC; for a finer pace, use 0 and a DELAY in the request", s.Frequency/time.Second)
	}
}

func (p *parser) addresses(s *Station) {
	one := func() string {
		at, address := p.peek().at, p.string()
		if len(address) > maxAddress {
			p.fail(at, 549, "an address has at most %d characters; shorten it", maxAddress)
		}
		return string(address)
	}
	s.Addresses = nil
	p.list(func() {
		at := p.peek().at
		var a Address
		if p.accept("(") {
			a.Receive = one()
			p.expect(",")
			a.Transmit = one()
			p.expect(")")
		} else {
			a.Receive = one()
			a.Transmit = a.Receive
		}
		switch {
		case len(s.Addresses) == maxAddresses:
			p.fail(at, 538, "a station has at most %d addresses; use another line", maxAddresses)
		case slices.Contains(s.Addresses, a):
			p.fail(at, 579, "this address is already in the list; take one out")
		case len(s.Addresses) > 0 && (len(a.Receive) != len(s.Addresses[0].Receive) || len(a.Transmit) != len(s.Addresses[0].Transmit)):
			p.fail(at, 539, "this address is not as long as the first; give all the same length")
		}
		s.Addresses = append(s.Addresses, a)
	})
}

func (p *parser) completeStation(s *Station) {
	d, t := &s.definition, s.Terminal
	control := s.Specials.Control
	s.Specials, s.Specials.Control = t.Specials, control
	p.checkSpecials(d, s.Specials, Control)
	if control.Set {
		p.checkCharacter(s.where("CONTROL"), t.Code, control.Value)
	}
	if r, at := t.user("CONTROL"); r != nil && !control.Set {
		p.errorf(s.at, 646, `request %s needs CONTROL at line %d, and %s lacks it; add CONTROL = "?"`, r.Name, at.line, s.Name)
	}
	p.assume(d, "MCS", 639, "a program that attaches it")
	if r, _ := t.user("LOGICALACK"); r != nil {
		p.assume(d, "LOGICALACK", 684, "FALSE")
	}
	if !s.has("RETRY") {
		s.Retry = defaultRetry
	}
	// Cutting a message short is something that a source must ask for.
	s.Wraparound = s.Wraparound || !s.has("WRAPAROUND")
	if s.Width = cmp.Or(s.Width, t.Width); s.Width > t.Width {
		p.errorf(s.where("WIDTH"), 537, "terminal %s is only %d wide; write no more than that", t.Name, t.Width)
	}
	switch {
	case !s.has("PAGE"):
		s.Page = t.Page
	case !t.has("PAGE"):
		p.warnf(s.where("PAGE"), 695, "terminal %s has no PAGE to check this against; any length is assumed", t.Name)
	case t.Page > 0 && s.Page > t.Page:
		p.errorf(s.where("PAGE"), 656, "terminal %s has pages of %s; write no more than that", t.Name, oim.Counted(t.Page, "line"))
	}
}

// checkUse holds MYUSE against the terminal's requests. A transmit request that stores
// a reply is a source of input too.
func (p *parser) checkUse(s *Station) {
	d, set := &s.definition, s.Terminal.Requests[0]
	receives, transmits := set.Receive != nil || set.Transmit.Stores, set.Transmit != nil
	standard := map[[2]bool]string{{true, true}: "INPUT, OUTPUT", {true, false}: "INPUT", {false, true}: "OUTPUT"}[[2]bool{receives, transmits}]
	if p.assume(d, "MYUSE", 665, standard) {
		s.Input, s.Output = receives, transmits
	}
	if s.Input && !receives || s.Output && !transmits {
		p.errorf(s.where("MYUSE"), 642, "terminal %s has requests only for %s; add the other, or write MYUSE = %[2]s", s.Terminal.Name, standard)
	}
	if !s.Input || set.Receive == nil {
		return
	}
	if p.assume(d, "ENABLEINPUT", 679, "TRUE") {
		s.EnableInput = true
	}
	if s.Terminal.Mode == Poll && p.assume(d, "FREQUENCY", 683, "1 SEC") {
		s.Frequency = time.Second
	}
}

func (p *parser) checkAddresses(s *Station) {
	t, at := s.Terminal, s.where("ADDRESS")
	switch {
	case t.Mode == Contention && s.has("ADDRESS"):
		p.warnf(at, 608, "terminal %s is in contention, and uses no address; take it out", t.Name)
		s.Addresses = nil
	case t.Mode != Contention:
		p.require(&s.definition, "ADDRESS", 644, `"`+"001"[maxAddress-max(t.ReceiveAddress, t.TransmitAddress):]+`"`)
	}
	for _, a := range s.Addresses {
		lengths := strconv.Itoa(t.ReceiveAddress)
		if t.Different {
			lengths += " and " + strconv.Itoa(t.TransmitAddress)
		}
		switch {
		case t.ReceiveAddress > 0 && len(a.Receive) != t.ReceiveAddress || t.TransmitAddress > 0 && len(a.Transmit) != t.TransmitAddress:
			p.errorf(at, 673, "the addresses of terminal %s have %s characters; write as many", t.Name, lengths)
			return
		case a.Receive != a.Transmit && !t.Different:
			p.errorf(at, 673, "terminal %s has one address for both directions; add (DIFFERENT) to its ADDRESS", t.Name)
			return
		}
		for _, c := range []byte(a.Receive + a.Transmit) {
			p.checkCharacter(at, t.Code, c)
		}
	}
}

// fits reports whether an adapter type can carry the terminal's characters.
func (t *Terminal) fits(a AdapterType) bool {
	return a.Format().DataBits >= t.Code.Bits && (t.Vertical == "" || a.Format().Parity)
}

// chooseAdapter settles the station's adapter type from its own, its terminal's and its modem's.
func (p *parser) chooseAdapter(s *Station) {
	t := s.Terminal
	offered := t.Adapters
	if offered == nil && !s.Modem.takes(standardAdapter(t.Code)) {
		offered = s.Modem.Adapters
	}
	fitting := slices.DeleteFunc(slices.Clone(offered), func(a AdapterType) bool { return !s.Modem.takes(a) || !t.fits(a) })
	switch {
	case s.Adapter != 0 && t.Adapters != nil && !slices.Contains(t.Adapters, s.Adapter):
		p.errorf(s.where("ADAPTER"), 658, "terminal %s does not list adapter type %d; write %d, or add it there", t.Name, s.Adapter, t.Adapters[0])
	case s.Adapter != 0 && !t.fits(s.Adapter):
		p.errorf(s.where("ADAPTER"), 658, "adapter type %v cannot carry the characters of terminal %s; try type %d", s.Adapter, t.Name, standardAdapter(t.Code))
	case s.Adapter != 0 && !s.Modem.takes(s.Adapter):
		p.errorf(s.where("MODEM"), 729, "modem %s does not list adapter type %d; add it there", s.Modem.Name, s.Adapter)
	case s.Adapter != 0:
	case offered != nil && len(fitting) == 0:
		p.errorf(s.where("MODEM"), 659, "modem %s and terminal %s have no adapter type in common; add one to either", s.Modem.Name, t.Name)
		s.faulty = true
	case len(fitting) == 1:
		s.Adapter = fitting[0]
	default:
		s.Adapter = append(fitting, standardAdapter(t.Code))[0]
		p.assume(&s.definition, "ADAPTER", 664, s.Adapter.String())
	}
	if s.Adapter != 0 && s.Adapter.Format().lowest.needsModem() && s.Modem == nil {
		p.errorf(s.where("ADAPTER"), 687, "adapter type %d works only through a modem; add MODEM to %s", s.Adapter, s.Name)
		s.faulty = true
	}
}

// checkPlaces checks what stations say of each other, and finds a place for those on no line.
func (p *parser) checkPlaces() {
	dialOut := slices.ContainsFunc(p.lineTable.all, func(l *Line) bool { return l.Type.Has(DialOut) })
	sound := p.errors == 0
	for _, s := range p.stations.all {
		for _, r := range s.alternates {
			if other, _ := find(p, p.stations.byName, r, 561, "station"); other == s {
				p.errorf(r.at, 576, "%s cannot be its own alternate; take it out of the list", s.Name)
			}
		}
		switch {
		case s.Line != nil || !sound:
		case s.Phone != "" && dialOut:
			s.Line = &Line{definition: definition{Name: s.Name, at: s.at}, Type: Remote, Phone: s.Phone, Stations: []*Station{s}}
			p.lineTable.add(p, s.Line, false)
		default:
			p.warnf(s.at, noEffect, "%s is on no line; list it in one, or give it a PHONE and add a DIALOUT line", s.Name)
		}
	}
}
