package telnet

// The options that a Conn takes part in. It refuses all others.
const (
	optionBinary    = 0  // RFC 856
	optionEcho      = 1  // RFC 857
	optionNoGoAhead = 3  // RFC 858
	optionComPort   = 44 // RFC 2217
)

// option is one end's use of an option. A request is never answered with a request, and an
// answer never with anything, so negotiation cannot loop (RFC 1143).
type option struct {
	wanted  bool // this end would have it on
	enabled bool // a request counts as granted until it is refused, since it is read before the data that follows it
	awaited bool // its request has not been answered
}

type options struct{ ours, theirs [256]option }

func (c *Conn) requestLocked(o *option, verb, code byte) {
	o.wanted = true
	if !o.enabled {
		o.enabled = true
		o.awaited = true
		c.pending = append(c.pending, iac, verb, code)
	}
}

// negotiate takes a WILL, WONT, DO or DONT.
func (c *Conn) negotiate(verb, code byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	o, agree, refuse := &c.options.theirs[code], byte(do), byte(dont)
	if verb == do || verb == dont {
		o, agree, refuse = &c.options.ours[code], will, wont
	}
	switch on := verb == will || verb == do; {
	case o.awaited:
		o.awaited, o.enabled = false, on
	case on == o.enabled:
	case on && o.wanted:
		o.enabled = true
		c.pending = append(c.pending, iac, agree, code)
	default:
		o.enabled = false
		c.pending = append(c.pending, iac, refuse, code)
	}
}
