package ndl

import (
	"bytes"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/language/textfile"
)

// Compile compiles a source, as its file holds it. The network is nil if any diagnostic
// is an error.
func Compile(file string, source []byte) (*Network, Diagnostics) {
	p := &parser{reporter: reporter{file: file}, network: &Network{}, constants: map[string][]byte{}, showCode: map[int]bool{}}
	if p.compile(source); p.errors > 0 {
		return nil, p.sorted()
	}
	return p.network, p.sorted()
}

// CompileFile is Compile for a file. The error says why it could not be read.
func CompileFile(path string) (*Network, Diagnostics, error) {
	source, err := textfile.Read(path, MaxSource)
	if err != nil {
		return nil, nil, err
	}
	network, diagnostics := Compile(path, source)
	return network, diagnostics, nil
}

func (p *parser) compile(source []byte) {
	defer func() {
		if cause := recover(); cause != nil && cause != (stop{}) {
			panic(cause)
		}
	}()
	start := position{1, 1}
	if len(source) > MaxSource {
		p.refuse(start, "a source has at most %d bytes; share attributes through defaults", MaxSource)
	}
	text, err := textfile.Decode(source)
	if err != nil {
		p.errorf(start, notText, "%v; save the source as plain text", err)
		return
	}
	p.lines = strings.Split(strings.NewReplacer("\t", " ", "\f", " ").Replace(text), "\n")
	p.read()
	p.description()
	p.checkNetwork()
}

// sections lists the words that begin definitions, in the order that they must have (2.3).
var sections = []string{"CONSTANT", "REQUEST", "MODEM", "TERMINAL", "STATION", "LINE", "DCP", "FILE"}

// atDefinition reports whether a definition begins here, or the source ends. Some of
// the words are attributes too, and then = or [ follows.
func (p *parser) atDefinition() bool {
	after := p.ahead(1)
	return p.peek().kind == endOfSource ||
		p.is(sections...) && (after.kind != symbol || after.text == ":") && p.previous().text != "=" && p.previous().text != "/"
}

func (p *parser) description() {
	latest := 0
	for p.peek().kind != endOfSource {
		if !p.atDefinition() {
			p.errorf(p.peek().at, 400, "%s does not begin a definition%s", p.peek(), suggest(p.peek().text, sections))
			p.skipDefinition()
			continue
		}
		head := p.take()
		if index := slices.Index(sections, head.text); index < latest {
			p.errorf(head.at, 404, "a %s definition cannot follow a %s definition; move it up", head.text, sections[latest])
		} else {
			latest = index
		}
		parse := map[string]func(){
			"CONSTANT": p.constantList, "REQUEST": p.request, "MODEM": p.modem, "TERMINAL": p.terminal,
			"STATION": p.station, "LINE": p.line, "DCP": p.dcp, "FILE": p.fileDefinition,
		}[head.text]
		if !p.attempt(parse) {
			p.skipDefinition()
		}
	}
}

func (p *parser) skipDefinition() {
	for !p.atDefinition() {
		p.take()
	}
}

// constantList goes on after a faulty constant, so that the others' uses draw no errors.
func (p *parser) constantList() {
	p.list(func() {
		if !p.try(p.constant) {
			p.skipTo(",", ".")
		}
	})
	p.period()
}

func (p *parser) constant() {
	t := p.peek()
	if len(p.constants) == MaxDefinitions {
		p.refuse(t.at, "a source has at most %d constants; write some as strings", MaxDefinitions)
	}
	standard, _ := p.stringOf(t)
	_, taken := p.constants[t.text]
	// CR and LF are reserved, but a source may say what they already stand for.
	lineEnd := t.text == "CR" || t.text == "LF"
	switch {
	case t.kind != word:
		p.errorf(t.at, 500, "a constant's name cannot be %s; begin it with a letter", t)
		p.skipTo("=", ",", ".")
	case taken:
		p.errorf(p.take().at, 620, "there is already a constant %s; choose another name", t.text)
	case lineEnd:
		p.take()
	default:
		p.identifier(500, "a constant")
	}
	value := []byte{0}
	defer func() {
		if t.kind == word && !taken {
			p.constants[t.text] = value
		}
	}()
	p.expect("=")
	if value = p.joined(503, 408); lineEnd && !bytes.Equal(value, standard) {
		p.errorf(t.at, 619, `%s is a reserved word, and stands for 4"%02X" in EBCDIC; take this out, or choose another name`, t.text, standard)
	}
}

func (p *parser) skipTo(texts ...string) {
	for !p.is(texts...) && !p.atDefinition() {
		p.take()
	}
}

// checkNetwork makes the checks that need every section.
func (p *parser) checkNetwork() {
	end := p.peek().at
	for _, section := range []struct {
		number, count int
		name          string
	}{{719, len(p.terminals.all), "TERMINAL"}, {718, len(p.stations.all), "STATION"}, {720, len(p.lineTable.all), "LINE"}} {
		if section.count == 0 {
			p.errorf(end, section.number, "the source defines no %s; add one", section.name)
		}
	}
	p.checkPartners()
	p.checkPlaces()
	p.checkDCPs()
	p.checkFamilies()
	n := p.network
	n.Requests, n.Modems, n.Terminals, n.Stations = p.requests.all, p.modems.all, p.terminals.all, p.stations.all
	n.Lines, n.DCPs, n.Files = p.lineTable.all, p.dcps.all, p.files.all
}
