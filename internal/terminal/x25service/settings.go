package x25service

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/terminal/pad/x28"
	"github.com/openbna/bna/internal/wire"
)

const defaultMaxCalls = 32

// settings are the attributes of an X25SERVICE.
type settings struct {
	Program         string        `oim:"PROGRAM" case:"keep" help:"The PACK/program to run for each call."`
	Account         string        `oim:"ACCOUNT" case:"keep" help:"The Unix account that the program runs as."`
	Host            string        `oim:"HOST" help:"The BNA host that runs the program instead, by station transfer."`
	Usercode        string        `oim:"USERCODE" help:"The usercode that callers have at HOST."`
	Connect         string        `oim:"CONNECT" is:"a line address" case:"keep" help:"The tcp://, telnet:// or unix:// address to join each call to, in place of a PROGRAM."`
	PAD             bool          `oim:"PAD" help:"The caller is a PAD, to be spoken to by X.29. FALSE carries bytes alone."`
	Parameters      string        `oim:"PARAMETERS" is:"a list of X.3 parameters" case:"keep" help:"X.3 parameters to set at the caller's PAD over the service's own, as \"2:1,3:2\"."`
	Parity          parity        `oim:"PARITY" help:"EVEN and ODD are stripped from input and added to output. AUTO strips even parity once a line shows it, and NONE never does."`
	CheckParity     bool          `oim:"CHECKPARITY" help:"Drop the characters whose parity is wrong, and ring the caller's bell."`
	IdleTimeout     time.Duration `oim:"IDLETIMEOUT" range:"100ms..168h" help:"Clear a call that has carried no data for this long; never by default."`
	TerminalType    string        `oim:"TERMINALTYPE" case:"keep" help:"The program's TERM; dumb by default."`
	MaxCalls        int           `oim:"MAXCALLS" range:"1..256" help:"The most calls at once; 32 by default."`
	ReverseCharging bool          `oim:"REVERSECHARGING" help:"Accept calls that ask for reverse charging."`
}

func standardSettings(string) settings { return settings{PAD: true, Parity: parityAuto} }

// callSettings needs valid settings.
func (s settings) callSettings() callSettings {
	m := callSettings{raw: !s.PAD, parity: parityRule{s.Parity, s.CheckParity}, idleTimeout: s.IdleTimeout}
	m.parameters, _ = x28.ParseValues(s.Parameters)
	return m
}

func (s settings) validate() error {
	switch _, err := x28.StartingParameters("0", s.Parameters); {
	case err != nil:
		return fmt.Errorf("PARAMETERS: %w", err)
	case !s.PAD && (s.Parameters != "" || s.TerminalType != "" || s.Host != ""):
		return errors.New("PAD=FALSE carries bytes alone, so it takes no PARAMETERS, TERMINALTYPE or HOST")
	case s.CheckParity && !s.Parity.fixed():
		return errors.New("CHECKPARITY needs PARITY=EVEN or PARITY=ODD")
	case s.Connect == "":
		return s.validateProgram()
	case s.Program+s.Account+s.Host+s.Usercode+s.TerminalType != "":
		return errors.New("CONNECT stands in place of a program, so it takes no PROGRAM, ACCOUNT, HOST, USERCODE or TERMINALTYPE")
	}
	return validateStream("CONNECT", config.Line{Dial: s.Connect})
}

// validateStream checks the address of a CONNECT or a LISTEN.
func validateStream(keyword string, l config.Line) error {
	address, err := config.ParseLineAddress(l.Address())
	if err == nil && !slices.Contains([]config.Medium{config.MediumTCP, config.MediumTelnet, config.MediumUnix}, address.Medium) {
		err = errors.New("start it with tcp://, telnet:// or unix://")
	} else if err == nil && l.Validate() != nil {
		err = fmt.Errorf("%q must name the host and the port to call", address)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", keyword, err)
	}
	return nil
}

func (s settings) validateProgram() error {
	pack, name, _ := strings.Cut(s.Program, "/")
	switch {
	case pack == "" || name == "" || slices.Contains(strings.Split(s.Program, "/"), ".."):
		return errors.New(`PROGRAM must name a program within a pack, as "BIN/cat", unless CONNECT names an address`)
	case (s.Host == "") != (s.Usercode == ""):
		return errors.New("HOST and USERCODE go together: callers join that host under that usercode")
	case s.Host == "":
		return nil
	case s.Account != "":
		return fmt.Errorf("ACCOUNT is for a program that the service runs itself; at host %s, ADD USER names the account", s.Host)
	}
	if err := wire.CheckName(s.Host); err != nil {
		return fmt.Errorf("HOST %w", err)
	}
	return config.CheckUsercode(s.Usercode)
}

// services returns the configured services, by address.
func services(n *config.Node) map[string]settings { return config.Entries[string, settings](n) }

func validate(n *config.Node) error {
	for _, address := range slices.Sorted(maps.Keys(services(n))) {
		_, err := config.ParseX25Pattern(address)
		if err := cmp.Or(err, services(n)[address].validate()); err != nil {
			return fmt.Errorf("X25SERVICE %q: %w", address, err)
		}
	}
	return validateListeners(n)
}

// warnings lists the services that could answer no call.
func warnings(n *config.Node) (warnings []string) {
	for _, address := range slices.Sorted(maps.Keys(services(n))) {
		service := services(n)[address]
		if service.Host != "" || service.Connect != "" {
			continue
		}
		if pack, _, _ := strings.Cut(strings.ToUpper(service.Program), "/"); n.Packs[pack].Access != config.Execute {
			warnings = append(warnings, fmt.Sprintf("X25SERVICE %q will clear every call: there is no pack %s with ACCESS=EXECUTE", address, pack))
		}
		warnings = append(warnings, config.AccountWarnings(service.Account)...)
		if service.Account == "" && os.Geteuid() == 0 {
			warnings = append(warnings, fmt.Sprintf("X25SERVICE %q will clear every call: a daemon that is root needs it to name an ACCOUNT", address))
		}
	}
	return append(warnings, listenerWarnings(n)...)
}
