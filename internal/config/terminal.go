package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Terminal is a named terminal that a remote program may attach.
type Terminal struct {
	Device string `oim:"DEVICE" path:"true" help:"The serial port."`
	Speed  uint64 `oim:"SPEED" range:"50..20000000" help:"The serial port's bits per second; 9600 by default."`
	RTSCTS bool   `oim:"RTSCTS" help:"Use hardware flow control on the serial port."`
	Listen string `oim:"LISTEN" case:"keep" help:"The tcp:// address that the terminal connects to."`
}

// Line returns the medium that the terminal is on.
func (t Terminal) Line() Line {
	return Line{Device: t.Device, Speed: t.Speed, RTSCTS: t.RTSCTS, Listen: t.Listen}
}

func (t Terminal) validate() error {
	switch {
	case (t.Device == "") == (t.Listen == ""):
		return errors.New("give either DEVICE or LISTEN")
	case t.Device != "":
		return nil
	case t.Speed != 0 || t.RTSCTS:
		return errors.New("SPEED and RTSCTS go with DEVICE")
	}
	address, err := ParseLineAddress(t.Listen)
	if err != nil || address.Medium != MediumTCP {
		return fmt.Errorf("LISTEN needs an address such as tcp://127.0.0.1:2301, not %q", t.Listen)
	}
	return nil
}

func (n *Node) validateTerminals() error {
	users := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(n.Terminals)) {
		terminal := n.Terminals[name]
		if err := terminal.validate(); err != nil {
			return fmt.Errorf("terminal %s: %w", name, err)
		}
		address := terminal.Line().Address()
		if other, taken := users[address]; taken {
			return fmt.Errorf("terminal %s: terminal %s already has %s", name, other, address)
		}
		users[address] = name
	}
	return nil
}

// terminalWarnings lists the terminals that other machines can reach.
func (n *Node) terminalWarnings() (warnings []string) {
	for _, name := range slices.Sorted(maps.Keys(n.Terminals)) {
		if address, err := ParseLineAddress(n.Terminals[name].Listen); err == nil && !address.Loopback() {
			warnings = append(warnings, fmt.Sprintf("terminal %s listens beyond loopback with no TLS and no password: "+
				"whoever reaches %s is that terminal", name, address))
		}
	}
	return warnings
}
