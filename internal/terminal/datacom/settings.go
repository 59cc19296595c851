package datacom

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/terminal/dcp"
	"github.com/openbna/bna/internal/terminal/ndl"
)

// source is the setting NDL. The file is read when the command is, so that one with a fault
// refuses a RELOAD and changes nothing.
type source struct {
	path     string
	network  *ndl.Network
	warnings int
}

// sourceOf returns a configuration's source, whose network is empty if there is none.
func sourceOf(c *config.Node) source {
	if s, ok := config.Entries[struct{}, source](c)[struct{}{}]; ok {
		return s
	}
	return source{network: new(ndl.Network)}
}

func readSource(path string) (source, error) {
	text, err := textfile.ReadPlain(path, ndl.MaxSource)
	if err != nil {
		return source{}, err
	}
	network, diagnostics := ndl.Compile(path, text)
	switch faults := diagnostics.Errors(); {
	case len(faults) > 1:
		return source{}, fmt.Errorf("%v (bnactl ndl check shows all %d errors)", faults[0], len(faults))
	case network == nil:
		return source{}, errors.New(faults[0].String())
	case network.SyntaxOnly:
		return source{}, fmt.Errorf("%s has $ SET SYNTAX, which asks for it to be checked and not run", path)
	}
	return source{path, network, len(diagnostics)}, nil
}

// settings are the attributes of ADD LINE.
type settings struct {
	Dial   string `oim:"DIAL" is:"a line address" case:"keep" help:"The tcp://, tls://, unix://, telnet:// or rfc2217:// address to call."`
	Listen string `oim:"LISTEN" is:"a line address" case:"keep" help:"The tcp://, tls://, unix://, telnet:// or rfc2217:// address to answer on."`
	Device string `oim:"DEVICE" path:"true" help:"The serial port."`
	Speed  uint64 `oim:"SPEED" range:"50..20000000" help:"Bits per second, in place of those of the source's adapter type."`
	// A source can ask for seven or eight bits with any parity, but not for other stop bits.
	StopBits int  `oim:"STOPBITS" range:"1..2" help:"The stop bits, in place of those of the source's adapter type."`
	RTSCTS   bool `oim:"RTSCTS" help:"Use hardware flow control on the serial port."`
	HangUp   bool `oim:"HANGUP" help:"A fall of DCD ends the connection, and the end of a connection drops DTR."`

	Modem      bool   `oim:"MODEM" help:"A Hayes modem on the serial port answers a DIALIN line, and dials for a DIALOUT line."`
	ModemSetup string `oim:"MODEMSETUP" case:"keep" help:"An AT command that replaces the built-in set-up, for a modem that refuses it."`
	ModemInit  string `oim:"MODEMINIT" case:"keep" help:"An AT command for the modem, sent after the standard ones."`

	Certificate string `oim:"CERTIFICATE" path:"true" help:"This node's certificate file, for a tls:// line."`
	Key         string `oim:"KEY" path:"true" help:"The certificate's private key file."`
	Authority   string `oim:"AUTHORITY" path:"true" help:"The certificate file of the authority that signs the other end's."`

	ErrorRate float64 `oim:"ERRORRATE" range:"0..1" help:"The share of bits sent that are flipped, as 1e-4."`
	Account   string  `oim:"ACCOUNT" case:"keep" help:"The Unix account that runs an MCS of the line's stations."`
}

func linesOf(c *config.Node) map[string]settings { return config.Entries[string, settings](c) }

// Line implements config.LineHolder.
func (s settings) Line() config.Line {
	return config.Line{
		Dial: s.Dial, Listen: s.Listen, Device: s.Device, Speed: s.Speed, RTSCTS: s.RTSCTS, HangUp: s.HangUp,
		Modem: s.Modem, ModemSetup: s.ModemSetup, ModemInit: s.ModemInit,
		Certificate: s.Certificate, Key: s.Key, Authority: s.Authority, ErrorRate: s.ErrorRate,
	}
}

func (s settings) hasMedium() bool { return s.Line().Address() != "" }

// hasUART reports whether the characters go through a real serial port, here or in a server.
func (s settings) hasUART() bool { return s.Device != "" || s.Line().Medium() == config.MediumRFC2217 }

// medium returns the medium as it is set up to carry a line.
//
// The DCP makes the parity of a seven-bit code itself, as the eighth bit, which is the same
// on the wire as a UART's. Any other size has its parity from the UART.
func (s settings) medium(l *ndl.Line) config.Line {
	c, format, t := s.Line(), l.Adapter().Format(), l.Terminal()
	if !s.hasUART() {
		return c
	}
	c.Speed, c.StopBits = cmp.Or(s.Speed, uint64(math.Round(format.Speed))), cmp.Or(s.StopBits, max(int(math.Ceil(format.StopBits)), 1))
	switch {
	case format.DataBits == 7 && t.Code.Bits == 7:
	case t.Vertical != "":
		c.CharacterSize, c.Parity = format.DataBits, config.Parity(t.Vertical)
	case format.Parity && format.DataBits < 8:
		c.CharacterSize = format.DataBits + 1
	default:
		c.CharacterSize = format.DataBits
	}
	return c
}

// timing returns what the DCP must know of the medium.
func (s settings) timing(l *ndl.Line) dcp.Options {
	o := dcp.Options{Serial: s.hasUART() || s.Modem, MediumParity: s.medium(l).Parity != ""}
	if format := l.Adapter().Format(); s.Speed != 0 {
		o.CharacterTime = time.Duration(float64(format.CharacterTime()) * format.Speed / float64(s.Speed))
	}
	return o
}

func (s settings) validate(l *ndl.Line) error {
	switch dialsOnly := l.Type.Has(ndl.Remote|ndl.DialOut) && !l.Type.Has(ndl.DialIn); {
	case l.Type.Has(ndl.DuplexTransmit):
		return errors.New("it is the transmitting half of a pair; give the medium to the receiving half, where it carries both directions")
	case len(l.Stations) == 0 && !l.Type.Has(ndl.DialOut):
		return errors.New("it has no stations in the source")
	case !s.hasMedium() && !l.Type.Has(ndl.Remote):
		return errors.New("give it DIAL, LISTEN or DEVICE")
	case s.Line().Medium() == config.MediumUDP:
		return errors.New("udp:// carries frames, and not characters; use tcp://")
	case s.Listen != "" && l.Type.Has(ndl.Remote|ndl.DialOut):
		return errors.New("it dials out, so it needs DIAL or DEVICE")
	case s.Modem && !dialsOnly && !l.Type.Has(ndl.DialIn):
		return errors.New("MODEM needs a line of TYPE = DIALIN, DIALOUT or REMOTE in the source")
	case s.StopBits != 0 && !s.hasUART():
		return errors.New("STOPBITS is for a serial port, which DEVICE or an rfc2217:// address names")
	}
	return s.Line().Validate()
}

func lineNames(n *ndl.Network) (names []string) {
	for _, l := range n.Lines {
		names = append(names, l.Name)
	}
	return names
}

func validate(c *config.Node) error {
	source, users := sourceOf(c), map[string]string{}
	for name, t := range c.Terminals {
		users[t.Line().Address()] = "terminal " + name
	}
	for _, name := range slices.Sorted(maps.Keys(linesOf(c))) {
		line, definition := linesOf(c)[name], source.network.Line(name)
		address := cmp.Or(line.Listen, line.Device)
		switch {
		case source.path == "":
			return fmt.Errorf(`line %s: there is no source to define it; enter NDL = "file" first`, name)
		case definition == nil:
			return fmt.Errorf("line %s: %s has no such LINE%s", name, source.path, oim.Suggestion(name, lineNames(source.network)))
		case address != "" && users[address] != "" && !strings.HasSuffix(address, ":0"):
			return fmt.Errorf("line %s: %s already has %s", name, users[address], address)
		}
		if err := line.validate(definition); err != nil {
			return fmt.Errorf("line %s: %w", name, err)
		}
		users[address] = "line " + name
	}
	for _, name := range attachable(source.network) {
		if _, taken := c.Terminals[name]; taken {
			return fmt.Errorf("terminal %s: %s has a station or a file of that name", name, source.path)
		}
	}
	return nil
}

// attachable lists the names that ATTACH takes.
func attachable(n *ndl.Network) (names []string) {
	for _, s := range n.Stations {
		names = append(names, s.Name)
	}
	for _, f := range n.Files {
		names = append(names, f.Name)
	}
	return names
}

// runsProgram reports whether a station's MCS is a title in an EXECUTE pack.
func runsProgram(c *config.Node, s *ndl.Station) bool {
	pack, _, isTitle := strings.Cut(strings.ToUpper(s.MCS), "/")
	return isTitle && s.MCS != builtInMCS && c.Packs[pack].Access == config.Execute
}

func warnings(c *config.Node) (warnings []string) {
	source := sourceOf(c)
	if source.warnings > 0 {
		warnings = append(warnings, fmt.Sprintf("%s has warnings, which bnactl ndl check shows", source.path))
	}
	for _, l := range source.network.Lines {
		line, added := linesOf(c)[l.Name]
		if line.Listen != "" && line.Line().BeyondLoopback() && line.Line().Medium() != config.MediumTLS {
			warnings = append(warnings, fmt.Sprintf("line %s listens beyond loopback with no TLS: whoever reaches %s is its terminals", l.Name, line.Listen))
		}
		if !slices.ContainsFunc(l.Stations, func(s *ndl.Station) bool { return runsProgram(c, s) }) || !added {
			continue
		}
		if warnings = append(warnings, config.AccountWarnings(line.Account)...); line.Account == "" && os.Geteuid() == 0 {
			warnings = append(warnings, fmt.Sprintf("line %s cannot start its MCS: a daemon that is root needs it to name an ACCOUNT", l.Name))
		}
	}
	return warnings
}
