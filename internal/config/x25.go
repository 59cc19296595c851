package config

// X25Station holds the attributes of the four X.25 station types.
type X25Station struct {
	Address string  `oim:"ADDRESS" help:"This end's X.121 address."`
	Role    X25Role `oim:"ROLE" help:"Which side of an X25LINK this node is."`
	Link    string  `oim:"LINK" help:"The X25LINK or XOT station that carries this circuit."`
	Channel int     `oim:"CHANNEL,LCN" range:"1..4095" help:"The logical channel of a permanent circuit."`
	PDN     uint8   `oim:"PDN" range:"0..255" help:"Which public data network this is; 0 is none."`
}

// X25Role is a side of an X.25 link.
type X25Role string

// The two sides.
const (
	DTE X25Role = "DTE"
	DCE X25Role = "DCE"
)

// Choices lists the keywords.
func (X25Role) Choices() []X25Role { return []X25Role{DTE, DCE} }

// X25Route sends the calls whose called address fits a pattern out of a link.
type X25Route struct {
	Via string `oim:"VIA" help:"The X25LINK or XOT station that takes the calls."`
}

func (n *Node) validateX25() error { return n.validateX25Services() }
