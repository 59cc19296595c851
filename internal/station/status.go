package station

import (
	"cmp"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report"
)

// Stations returns the station list, sorted by name.
func (m *Manager) Stations() []*api.Station {
	m.mu.Lock()
	defer m.mu.Unlock()
	list := make([]*api.Station, 0, len(m.stations))
	for _, st := range m.sorted() {
		list = append(list, st.status())
	}
	return list
}

func (st *station) status() *api.Station {
	c := &st.config
	status := &api.Station{
		Name: c.Name, Type: string(c.Type), State: st.state(), Since: timestamppb.New(st.since),
		Line: c.Line.Address(), Speed: c.Speed, Efficiency: uint32(c.Efficiency), SegmentSize: uint32(c.SegmentSize),
		Saved: st.saved, Manual: st.manual != automatic, Counts: st.currentCounts(),
	}
	if !st.inService() {
		status.Reason = report.Printable(st.explanation())
	}
	if st.listener != nil {
		status.Line = cmp.Or(st.listener.address, status.Line)
	}
	st.kind().describe(c, status)
	s := st.session
	if s == nil {
		return status
	}
	status.Neighbor, status.Host, status.RemoteBusy = uint32(s.greeting.origin), st.m.node.Hosts.At(s.greeting.origin).Name, s.busy
	if s.neighbor != 0 {
		status.SegmentSize = uint32(s.segmentSize())
	}
	s.carrier.describe(status)
	return status
}

func (st *station) state() api.StationState {
	switch s := st.session; {
	case s != nil && s.neighbor != 0:
		return api.StationState_STATION_STATE_ATTACHED
	case s != nil && s.greeting.sent0:
		return api.StationState_STATION_STATE_GREETING
	case s != nil && s.dialog == dialogOpen || st.serving:
		return api.StationState_STATION_STATE_OPEN
	case s != nil:
		return api.StationState_STATION_STATE_CONNECTED
	case st.goal == stayClosed || st.listener != nil && st.listener.address == "":
		return api.StationState_STATION_STATE_CLOSED
	case st.goal == awaitCalls || st.listener != nil:
		return api.StationState_STATION_STATE_AWAITING
	}
	return api.StationState_STATION_STATE_CONNECTING
}

// explanation says why a station is not in service, and what would change that.
func (st *station) explanation() string {
	c := &st.config
	var next string
	switch {
	case st.obstacle() != "":
		return st.obstacle()
	case st.manual != automatic:
		next = "in manual mode; " + st.nextManualStep()
	case st.goal == stayClosed && st.saved:
		next = "saved; READY " + c.Name + " releases it"
	case st.goal == stayClosed && !c.Type.Switched():
		next = "closed; ESTABLISH CALL opens it"
	case st.goal == stayClosed && st.canAnswer():
		next = "no call; use ESTABLISH CALL or AWAIT CALL"
	case st.goal == stayClosed:
		next = "no call; use ESTABLISH CALL, or give it LISTEN or DEVICE to answer on"
	case st.reason.text != "":
		return st.reason.text
	case st.session != nil:
		return "connected, and waiting for the other end"
	default:
		return st.pendingConnection()
	}
	if st.reason.text != "" {
		return next + " (" + st.reason.text + ")"
	}
	return next
}

func (st *station) pendingConnection() string {
	if st.goal == awaitCalls || st.listener != nil {
		return "waiting for a call"
	}
	return "connecting"
}

func (st *station) nextManualStep() string {
	switch {
	case st.session == nil:
		return st.pendingConnection()
	case !st.kind().leadsToNeighbor() && st.manual != portOpened:
		return "waiting for the other end"
	case st.manual == portOpened:
		return "next is OPEN SD, SENDTEST or CLOSE CPD"
	case st.manual == stationDialogOpened:
		return "next is VALIDATE AND ATTACH"
	}
	return "waiting for the greetings"
}
