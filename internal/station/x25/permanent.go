package x25

import (
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/station/x25/circuit"
	"github.com/openbna/bna/internal/wire/packet"
)

// permanentTerms is what the configuration says about a permanent circuit.
type permanentTerms struct {
	link                   *link
	channel, remoteChannel int
	size, window, weight   int
	// One of these says what it is for.
	station string // an X25PVC station
	address string // programs, services and PADs, which know it by this address
	leg     *leg   // one side of a join through the switch
}

// permanent is a permanent circuit, which outlives the restarts of its link.
type permanent struct {
	permanentTerms
	face    *face
	circuit *circuit.Circuit // nil or ended while the link is down
	call    *Call            // its latest use by a station, a program or a service
	problem string
	leaving bool // a user has left, and the reset that says so waits for the one in progress

	// Over XOT.
	connection *xotConnection
	refused    bool
	pause      time.Duration
	retry      *time.Timer
}

// join is a route between two permanent circuits.
type join struct{ from, to config.X25Channel }

func (s *Switch) configurePermanent() {
	wanted := map[permanentTerms]bool{}
	for name, station := range s.config.Stations {
		if station.Type == config.X25PVC {
			x := s.config.X25Settings(name)
			wanted[permanentTerms{s.links[x.Link], x.Channel, x.RemoteChannel, x.PacketSize, x.PacketWindow, x.Weight, name, "", nil}] = true
		}
	}
	joins := map[join]*bridge{}
	for pattern, route := range s.config.X25Routes {
		from, ok := config.ParseX25Channel(pattern)
		if !ok {
			if route.Channel != 0 {
				wanted[s.links[route.Via[0]].routedPermanent(route.Channel, route.Weight, pattern, nil)] = true
			}
			continue
		}
		j := join{from, config.X25Channel{Link: route.Via[0], Channel: route.Channel}}
		if joins[j] = s.joins[j]; joins[j] == nil {
			joins[j] = s.newBridge(&api.X25Call{Permanent: true})
		}
		for i, end := range []config.X25Channel{j.from, j.to} {
			l, side := s.links[end.Link], &joins[j].legs[i]
			side.link, side.channel = end.Link, end.Channel
			wanted[l.routedPermanent(end.Channel, route.Weight, "", side)] = true
		}
	}
	for j, b := range s.joins {
		if joins[j] == nil {
			delete(s.calls, b.summary.Id)
		}
	}
	s.joins = joins

	for _, l := range s.links {
		for _, p := range l.permanents {
			if !wanted[p.permanentTerms] {
				p.remove()
			}
		}
	}
	for terms := range wanted {
		if l := terms.link; l.permanents[terms.channel] == nil {
			l.permanents[terms.channel] = &permanent{permanentTerms: terms}
			l.permanents[terms.channel].open()
		}
	}
}

// routedPermanent returns the terms of an X25ROUTE's circuit, which are its link's.
func (l *link) routedPermanent(channel, weight int, address string, side *leg) permanentTerms {
	return permanentTerms{l, channel, channel, l.settings.PacketSize, l.settings.PacketWindow, weight, "", address, side}
}

func (l *link) openPermanents() {
	for _, p := range l.permanents {
		p.open()
	}
	l.s.changed.raise()
}

func (p *permanent) up() bool { return p.circuit != nil && p.circuit.State() != circuit.Ended }

func (p *permanent) open() {
	if u := p.link.lapb; u == nil {
		p.dial()
	} else if u.face.Ready() {
		p.attach(u.face)
	}
}

func (p *permanent) attach(f *face) {
	flow := circuit.Flow{SendSize: p.size, ReceiveSize: p.size, SendWindow: p.window, ReceiveWindow: p.window}
	p.face, p.circuit, p.problem = f, f.Permanent(uint16(p.channel), flow, nil), ""
	p.circuit.Weight, p.leaving = p.weight, false
	if p.leg != nil {
		p.leg.attachPermanent(f, p.circuit)
	} else {
		p.vacate()
		p.link.s.changed.raise()
	}
}

func (p *permanent) remove() {
	delete(p.link.permanents, p.channel)
	const reason = "the permanent circuit was changed or deleted"
	if p.connection != nil {
		p.connection.close(reason)
	}
	stop(p.retry)
	if !p.up() {
		return
	}
	p.circuit.Reset(packet.ResetOutOfOrder, packet.NoInformation)
	p.circuit.Release()
	if p.leg != nil {
		p.leg.Cleared(&packet.Packet{})
	} else if p.call != nil {
		p.call.end(refusal(packet.OutOfOrder, packet.MaintenanceAction, reason))
	}
}
