package config

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/openbna/bna/internal/wire"
)

// SycomSide is which of SYCOM's two systems a station is.
type SycomSide string

// The user system begins a session, and the server system awaits it. Each can do all that the other can.
const (
	SycomUser   SycomSide = "USER"
	SycomServer SycomSide = "SERVER"
)

// Choices lists the keywords.
func (SycomSide) Choices() []SycomSide { return []SycomSide{SycomUser, SycomServer} }

// SycomStation is the attributes of a SYCOM station. The first eight are the manual's parameters.
type SycomStation struct {
	SystemID  string `oim:"SYSTEMID" help:"The name that a SYCOM station gives its peer; HOSTNAME by default."`
	Phone     string `oim:"PHONE" is:"a telephone number" case:"keep" help:"What a SYCOM station's modem dials while work waits."`
	Buffer    int    `oim:"BUFFER" range:"362..1950" help:"The characters in a SYCOM block of a file; 1950 by default."`
	Size      int    `oim:"SIZE" range:"78..400" help:"The characters in a SYCOM block of cards or print; 400 by default."`
	QueueSize int    `oim:"QUEUESIZE,QS" range:"4..15" help:"The SYCOM blocks that each file or terminal may queue for the line; 8 by default."`
	GroupSize int    `oim:"GROUPSIZE" range:"1..99" help:"The files that one user sends over a SYCOM line while others wait; 9 by default."`
	Timeouts  int    `oim:"TIMEOUTS" range:"1..9999" help:"The silences in a row after which a SYCOM peer is offline; 11 by default."`
	NoFTP     bool   `oim:"NOFTP" help:"Bar file transfer over a SYCOM line, in both directions."`

	Side    SycomSide `oim:"SIDE" help:"Which SYCOM system this is; by default USER if it dials, and SERVER if it answers."`
	MCS     string    `oim:"MCS" is:"a program's title" case:"keep" help:"The PACK/program that a SYCOM peer's CONNECT runs unless it names another."`
	Printer string    `oim:"PRINTER" is:"a folder's title" case:"keep" help:"The PACK/folder for print that a SYCOM peer sends."`
	Punch   string    `oim:"PUNCH" is:"a folder's title" case:"keep" help:"The PACK/folder for punch output that a SYCOM peer sends."`
	Ports   []string  `oim:"PORTS" is:"a port's title" help:"The titles of a SYCOM peer's ports, which this host's programs reach by opening them here."`
}

// resolveSycom fills in the defaults that a SYCOM station has in place of BDLC's.
func (s *Station) resolveSycom(hostName string) {
	s.Modem = s.Modem || s.Phone != ""
	switch {
	case s.Side != "":
	case s.Phone != "" || s.Dial != "" && !s.Modem:
		s.Side = SycomUser
	case s.Listen != "" || s.Modem:
		s.Side = SycomServer
	}
	if s.CharacterSize = cmp.Or(s.CharacterSize, 7); s.CharacterSize == 7 {
		s.Parity = cmp.Or(s.Parity, ParityEven)
	}
	s.Duplex, s.SystemID = cmp.Or(s.Duplex, HalfDuplex), cmp.Or(s.SystemID, hostName)
	s.Buffer, s.Size, s.QueueSize = cmp.Or(s.Buffer, 1950), cmp.Or(s.Size, 400), cmp.Or(s.QueueSize, 8)
	s.GroupSize, s.Timeouts, s.RetryLimit = cmp.Or(s.GroupSize, 9), cmp.Or(s.Timeouts, 11), cmp.Or(s.RetryLimit, 25)
	s.ResponseTimer, s.IdleTimer = cmp.Or(s.ResponseTimer, 3*time.Second), cmp.Or(s.IdleTimer, 30*time.Second)
}

// IsSycomPeer reports whether a host's name is that of a SYCOM station. Users of that name
// are the station's peer's, and no host of the network may pass for them.
func (n *Node) IsSycomPeer(host string) bool {
	host = wire.FoldName(host)
	for name, s := range n.Stations {
		if s.Type == Sycom && wire.FoldName(name) == host {
			return true
		}
	}
	return false
}

// validateSycom takes a resolved station of any type.
func (n *Node) validateSycom(s Station) error {
	given := n.Stations[s.Name]
	if s.Type != Sycom {
		if !reflect.ValueOf(given.SycomStation).IsZero() {
			return errors.New("SIDE, SYSTEMID, PHONE, BUFFER, SIZE, QUEUESIZE, GROUPSIZE, TIMEOUTS, NOFTP, MCS, PRINTER, PUNCH and PORTS are for TYPE=SYCOM")
		}
		return nil
	}
	_, isHost := n.Hosts.Address(s.Name)
	switch err := cmp.Or(s.Validate(), s.validateSycomNames()); {
	case s.Medium() == MediumUDP:
		return errors.New("a SYCOM line carries characters, which udp:// does not")
	case err != nil:
		return err
	case isHost || wire.FoldName(s.Name) == wire.FoldName(n.HostName):
		return errors.New("a SYCOM station's name stands for its peer, so it cannot be that of a host")
	case s.CharacterSize < 7:
		return errors.New("ASCII needs a CHARACTERSIZE of 7 or 8")
	case s.Side == "" && s.Line.Address() != "":
		return errors.New("a SYCOM station on a wire needs SIDE=USER at one end and SIDE=SERVER at the other")
	case s.Duplex != HalfDuplex:
		return errors.New("SYCOM is always DUPLEX=HALF")
	case given.Framing != "" || given.Modulo != 0 || given.Window != 0 || given.SegmentSize != 0:
		return errors.New("FRAMING, MODULO, WINDOW and LMSS do not apply to SYCOM, whose blocks follow BUFFER and SIZE")
	}
	return nil
}

func (s SycomStation) validateSycomNames() error {
	if s.Phone != "" {
		if err := ValidateTelephoneNumber(s.Phone); err != nil {
			return fmt.Errorf("PHONE: %w", err)
		}
	}
	if err := wire.CheckName(s.SystemID); err != nil && s.SystemID != "" {
		return fmt.Errorf("SYSTEMID %w", err)
	}
	for _, folder := range []string{s.Printer, s.Punch} {
		if strings.HasPrefix(folder, "/") || strings.Contains(folder, ":") {
			return fmt.Errorf("PRINTER and PUNCH are folders in this host's packs, as \"SPOOL/print\", and %q is not", folder)
		}
	}
	for _, title := range s.Ports {
		if err := wire.CheckName(title); err != nil {
			return fmt.Errorf("PORTS: a title %w", err)
		}
	}
	return nil
}
