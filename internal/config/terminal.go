package config

// Terminal is a named terminal that a remote program may attach.
type Terminal struct {
	Device string `oim:"DEVICE" case:"keep" help:"The serial port."`
	Listen string `oim:"LISTEN" case:"keep" help:"The tcp:// address that the terminal connects to."`
}

func (n *Node) validateTerminals() error { return nil }
