package config

import "time"

// Line describes the medium under a station.
type Line struct {
	Dial    string  `oim:"DIAL" case:"keep" help:"The tcp://, tls://, udp:// or unix:// address to call."`
	Listen  string  `oim:"LISTEN" case:"keep" help:"The tcp://, tls://, udp:// or unix:// address to answer on."`
	Device  string  `oim:"DEVICE" case:"keep" help:"The serial port."`
	Speed   uint64  `oim:"SPEED" range:"50..1000000000000" help:"Bits per second. It sets the resistance and the timers, and does not throttle."`
	Framing Framing `oim:"FRAMING" help:"How frames are marked off in a byte stream."`

	Certificate string `oim:"CERTIFICATE" case:"keep" help:"This node's certificate file, for a tls:// line."`
	Key         string `oim:"KEY" case:"keep" help:"The certificate's private key file."`
	Authority   string `oim:"AUTHORITY" case:"keep" help:"The certificate file of the authority that signs the network's nodes."`

	Pace      bool          `oim:"PACE" help:"Hold the line to its SPEED."`
	Delay     time.Duration `oim:"DELAY" range:"0s..1m" help:"Delay each frame sent."`
	Loss      float64       `oim:"LOSS" range:"0..1" help:"The share of frames sent that are dropped, as 0.05."`
	ErrorRate float64       `oim:"ERRORRATE" range:"0..1" help:"The share of bits sent that are flipped, as 1e-5."`
}

// Framing is a way to mark off frames in a byte stream.
type Framing string

// The framings.
const (
	FramingLength Framing = "LENGTH"
	FramingAsync  Framing = "ASYNC"
	FramingSync   Framing = "SYNC"
)

// Choices lists the keywords.
func (Framing) Choices() []Framing { return []Framing{FramingLength, FramingAsync, FramingSync} }
