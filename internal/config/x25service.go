package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/wire"
)

const defaultServiceCalls = 32

// X25Service answers terminals' calls to an address.
type X25Service struct {
	Program         string `oim:"PROGRAM" case:"keep" help:"The PACK/program to run for each call."`
	Account         string `oim:"ACCOUNT" case:"keep" help:"The Unix account that the program runs as."`
	Host            string `oim:"HOST" help:"The BNA host that runs the program instead, by station transfer."`
	Usercode        string `oim:"USERCODE" help:"The usercode that callers have at HOST."`
	TerminalType    string `oim:"TERMINALTYPE" case:"keep" help:"The program's TERM; dumb by default."`
	MaxCalls        int    `oim:"MAXCALLS" range:"1..256" help:"The most calls at once; 32 by default."`
	ReverseCharging bool   `oim:"REVERSECHARGING" help:"Accept calls that ask for reverse charging."`
}

// EffectiveMaxCalls returns MAXCALLS or its default.
func (s X25Service) EffectiveMaxCalls() int { return cmp.Or(s.MaxCalls, defaultServiceCalls) }

func (s X25Service) validate() error {
	pack, name, _ := strings.Cut(s.Program, "/")
	switch {
	case pack == "" || name == "" || slices.Contains(strings.Split(s.Program, "/"), ".."):
		return errors.New(`PROGRAM must name a program within a pack, as "BIN/cat"`)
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
	return CheckUsercode(s.Usercode)
}

func (n *Node) validateX25Services() error {
	for _, address := range slices.Sorted(maps.Keys(n.X25Services)) {
		if err := cmp.Or(CheckX25Pattern(address), n.X25Services[address].validate()); err != nil {
			return fmt.Errorf("X25SERVICE %q: %w", address, err)
		}
	}
	return nil
}

// x25ServiceWarnings lists the services that could answer no call.
func (n *Node) x25ServiceWarnings() (warnings []string) {
	for _, address := range slices.Sorted(maps.Keys(n.X25Services)) {
		service := n.X25Services[address]
		if service.Host != "" {
			continue
		}
		if pack, _, _ := strings.Cut(strings.ToUpper(service.Program), "/"); n.Packs[pack].Access != Execute {
			warnings = append(warnings, fmt.Sprintf("X25SERVICE %q will clear every call: there is no pack %s with ACCESS=EXECUTE", address, pack))
		}
		if service.Account == "" && os.Geteuid() == 0 {
			warnings = append(warnings, fmt.Sprintf("X25SERVICE %q will clear every call: a daemon that is root needs it to name an ACCOUNT", address))
		}
	}
	return warnings
}
