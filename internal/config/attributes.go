package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/openbna/bna/internal/wire"
)

// Attributes are the node's settings. Each is a command of its own.
type Attributes struct {
	HostName       string           `oim:"HOSTNAME,HN" fixed:"true" help:"What this host is called, in up to 17 characters; by default as the machine is."`
	Address        wire.NodeAddress `oim:"LOCALIDENTITY" fixed:"true" help:"This node's address, unique in the network."`
	NetworkVersion string           `oim:"NETWORKVERSION" fixed:"true" case:"quoted" help:"A label that every neighbor must share."`
	SegmentSize    int              `oim:"NETWORKMAXSEGMENTSIZE,NMSS" fixed:"true" range:"60..65535" help:"The longest router frame, equal at every node."`
	Validation     Validation       `oim:"VALIDATE" help:"Which levels admit only the nodes that were listed."`

	GreetingTimeout     time.Duration `oim:"GREETINGTIMEOUT" range:"100ms..1h" help:"How long a station's greetings may take; slow lines get longer."`
	NeighborBusyTimeout time.Duration `oim:"NEIGHBORBUSYTIMEOUT" range:"100ms..24h" help:"How long a neighbor may be busy before that is reported."`

	MaxHopCount            uint8         `oim:"MAXHOPCOUNT,MAXHC" fixed:"true" range:"2..255" help:"A path with this many hops is unusable."`
	MaxResistance          uint16        `oim:"MAXRESISTANCEFACTOR,MAXRF" fixed:"true" range:"2..65535" help:"A path with this much resistance is unusable."`
	TransitCountLimit      uint8         `oim:"TRANSITCOUNTLIMIT" range:"0..255" help:"Links after which a frame is taken to be looping; 0, the default, is twice MAXHOPCOUNT."`
	NodeResistance         uint16        `oim:"NODERESISTANCEFACTOR,NODERF" range:"0..65534" help:"What this node adds to a path that passes through it."`
	NodeUpTimeout          time.Duration `oim:"NODEUPTIMEOUT" range:"0s..10m" help:"The quiet that a starting router waits for before it advertises."`
	NeighborRestartTimeout time.Duration `oim:"NEIGHBORRESTARTTIMEOUT" range:"0s..10m" help:"How long routes through a restarting neighbor are kept."`

	PortProtocols          []int         `oim:"PORTPROTOCOL" fixed:"true" range:"1..2" help:"The port protocols spoken with other hosts: 1 is the manual's, and 2 is sealed from end to end."`
	PortWindowSize         int           `oim:"PORTWINDOWSIZE" range:"1..60" help:"The most segments that a subport may have unacknowledged. In port protocol 2, 60 lets it widen on a long path."`
	PortSegmentTimeout     time.Duration `oim:"PORTSEGMENTTIMEOUT" range:"10ms..1h" help:"The longest wait for a segment's acknowledgment."`
	PortRetryLimit         int           `oim:"PORTRETRYLIMIT" range:"1..255" help:"Full timeouts after which a subport is disconnected."`
	PortResumeReady        int           `oim:"PORTRESUMEREADY" range:"1..100" help:"The percentage of MAXCENSUS below which a full subport is ready again."`
	PortCompressionAllowed bool          `oim:"PORTCOMPRESSIONALLOWED" help:"Whether dialogs with other hosts may compress."`
	PortLogInterval        time.Duration `oim:"PORTLOGINTERVAL" range:"0s..168h" help:"How often open subports are accounted for; 0, the default, is only at close."`
	HostInactiveDisconnect bool          `oim:"HOSTINACTIVEDISCONNECT" help:"Whether an unused dialog with another host's port level is ended."`
	HostInactiveTimeout    time.Duration `oim:"HOSTINACTIVETIMEOUT" range:"1s..168h" help:"How long such a dialog may be unused."`
	HostUnreachableTimeout time.Duration `oim:"HOSTUNREACHABLETIMEOUT" range:"0s..168h" help:"How long subports stay BLOCKED before they are deactivated."`

	MaxProgramAgents int `oim:"MAXPROGRAMAGENTS" range:"0..64" help:"The most program agents at once."`

	JobAttributes
}

func defaultAttributes(hostName string) Attributes {
	return Attributes{
		HostName:               hostName,
		SegmentSize:            16384,
		GreetingTimeout:        10 * time.Second,
		NeighborBusyTimeout:    30 * time.Second,
		MaxHopCount:            32,
		MaxResistance:          65535,
		NodeResistance:         1,
		NodeUpTimeout:          200 * time.Millisecond,
		NeighborRestartTimeout: 2 * time.Second,
		PortProtocols:          []int{1, 2},
		PortWindowSize:         60,
		PortSegmentTimeout:     30 * time.Second,
		PortRetryLimit:         5,
		PortResumeReady:        50,
		PortCompressionAllowed: true,
		HostInactiveTimeout:    10 * time.Minute,
		HostUnreachableTimeout: time.Minute,
		MaxProgramAgents:       4,
	}
}

// Validation says which levels admit only listed nodes. Router implies the
// other two.
type Validation struct {
	Host, Router, Neighbor bool
}

// Keywords lists the words of VALIDATE, in both of the manual's spellings.
func (*Validation) Keywords() []string {
	return []string{"ALL", "HOST", "HOSTS", "NEIGHBOR", "NEIGHBORS", "NONE", "OFF"}
}

// Words returns the setting as it is written.
func (v *Validation) Words() []string {
	switch {
	case v.Router:
		return []string{"ALL"}
	case v.Host && v.Neighbor:
		return []string{"HOST", "NEIGHBOR"}
	case v.Host:
		return []string{"HOST"}
	case v.Neighbor:
		return []string{"NEIGHBOR"}
	}
	return []string{"NONE"}
}

// SetWords sets the validation from its keywords.
func (v *Validation) SetWords(words []string) error {
	has := func(wanted ...string) bool {
		return slices.ContainsFunc(words, func(w string) bool { return slices.Contains(wanted, w) })
	}
	if len(words) > 1 && has("ALL", "NONE", "OFF") {
		return errors.New("VALIDATE is ALL, NONE, or one or both of HOST and NEIGHBOR")
	}
	*v = Validation{Router: has("ALL"), Host: has("ALL", "HOST", "HOSTS"), Neighbor: has("ALL", "NEIGHBOR", "NEIGHBORS")}
	return nil
}

func (n *Node) validateAttributes() error {
	if err := wire.CheckName(n.HostName); err != nil {
		return fmt.Errorf("HOSTNAME %w", err)
	}
	if err := wire.CheckText(n.NetworkVersion, wire.MaxNameLength); err != nil {
		return fmt.Errorf("NETWORKVERSION %w", err)
	}
	if n.NodeResistance >= n.MaxResistance {
		return fmt.Errorf("NODERESISTANCEFACTOR %d must be less than MAXRESISTANCEFACTOR %d", n.NodeResistance, n.MaxResistance)
	}
	for _, neighbor := range slices.Sorted(maps.Keys(n.Resistances)) {
		if neighbor == n.Address {
			return fmt.Errorf("#%d is this node, but ADD NEIGHBOR makes it a neighbor", neighbor)
		}
		if resistance := n.Resistances[neighbor]; resistance >= n.MaxResistance {
			return fmt.Errorf("the RESISTANCE %d of neighbor #%d must be less than MAXRESISTANCEFACTOR %d", resistance, neighbor, n.MaxResistance)
		}
	}
	// A list of hosts that a whole network shares includes this one.
	if address, listed := n.Hosts.Address(n.HostName); listed && n.Address != 0 && address != n.Address {
		return fmt.Errorf("%s is this host's name, and this node is #%d, but ADD HOST makes it #%d", n.HostName, n.Address, address)
	}
	if host := n.Hosts.At(n.Address).Name; host != "" && wire.FoldName(host) != wire.FoldName(n.HostName) {
		return fmt.Errorf("#%d is this node, and this host is %s, but ADD HOST names it %s", n.Address, n.HostName, host)
	}
	return nil
}
