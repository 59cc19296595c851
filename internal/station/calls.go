package station

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire"
)

var errShuttingDown = errors.New("the node is shutting down, and makes no new connections")

// Call is what ESTABLISH CALL names: a neighbor, a station or ensemble, or both.
type Call struct {
	Neighbor wire.NodeAddress
	By       string
	CallData string
}

// named returns the stations that a station's or an ensemble's name stands for.
func (m *Manager) named(by string) ([]*station, error) {
	var stations []*station
	for _, name := range m.node.StationsOf(by) {
		stations = append(stations, m.stations[name])
	}
	switch {
	case m.closed:
		return nil, errShuttingDown
	case len(stations) == 0:
		return nil, fmt.Errorf("there is no station or ensemble %s", by)
	}
	return stations, nil
}

// command runs an operator's command on one station.
func (m *Manager) command(name string, act func(*station) error) error {
	m.mu.Lock()
	defer m.release()
	st := m.stations[name]
	switch {
	case m.closed:
		return errShuttingDown
	case st == nil:
		return fmt.Errorf("there is no station %s", name)
	}
	err := act(st)
	st.pursue()
	return err
}

// each applies act to the stations that accept it, and fails if none does.
func each(stations []*station, act func(*station) error) (names []string, err error) {
	for _, st := range stations {
		if refused := act(st); refused != nil {
			err = cmp.Or(err, refused)
			continue
		}
		names = append(names, st.config.Name)
		st.pursue()
	}
	if len(names) > 0 {
		return names, nil
	}
	return nil, err
}

// available reports why the station cannot take a new automatic command.
func (st *station) available() error {
	name := st.config.Name
	switch {
	case st.m.refusing:
		return errShuttingDown
	case st.saved:
		return fmt.Errorf("station %s is saved: READY it first", name)
	case st.obstacle() != "":
		return fmt.Errorf("station %s cannot open: %s", name, st.obstacle())
	case st.manual != automatic:
		return fmt.Errorf("station %s is in manual mode: CLOSE %s first", name, st.kind().manualDialog())
	case st.session != nil && st.session.account != cleared || st.goal == placeCall:
		return fmt.Errorf("station %s already has a call: CLEAR CALL first", name)
	}
	return nil
}

// EstablishCall opens permanent stations, or places one call on a switched
// station, and returns the stations used. A report tells how it turns out.
func (m *Manager) EstablishCall(call Call) ([]string, error) {
	m.mu.Lock()
	defer m.release()
	if call.Neighbor != 0 && call.Neighbor == m.node.Address {
		return nil, fmt.Errorf("%d is this node's own address", call.Neighbor)
	}
	if call.By != "" {
		return m.establishBy(call)
	}
	var err error
	for _, c := range m.node.Connections {
		if c.Neighbor == call.Neighbor && c.Direction != config.Incoming {
			names, refused := m.establishBy(Call{c.Neighbor, c.By, call.CallData})
			if refused == nil {
				return names, nil
			}
			err = cmp.Or(err, refused)
		}
	}
	return nil, cmp.Or(err, fmt.Errorf("no connection leads to %s: ADD CONNECTION, or name a station to call by", m.describe(call.Neighbor)))
}

func (m *Manager) establishBy(call Call) ([]string, error) {
	stations, err := m.named(call.By)
	switch {
	case err != nil:
		return nil, err
	case m.node.Ensembles[call.By].Direction == config.Incoming:
		return nil, fmt.Errorf("ensemble %s is INCOMING, and makes no calls", call.By)
	case !stations[0].config.Type.Switched() && call.CallData != "":
		return nil, fmt.Errorf("%s is permanent, and takes no CALLDATA", call.By)
	case !stations[0].config.Type.Switched():
		return each(stations, func(st *station) error { return st.connect(call.Neighbor) })
	}
	for _, st := range closedFirst(stations) {
		refused := st.place(st.completeCall(call))
		if refused == nil {
			st.pursue()
			return []string{st.config.Name}, nil
		}
		err = cmp.Or(err, refused)
	}
	if len(stations) > 1 {
		err = fmt.Errorf("no station of ensemble %s can make the call; %w", call.By, err)
	}
	return nil, err
}

// closedFirst orders stations so that those that await calls are used last.
func closedFirst(stations []*station) []*station {
	slices.SortStableFunc(stations, func(a, b *station) int { return cmp.Compare(a.goal, b.goal) })
	return stations
}

// completeCall fills in what the operator left out from the outgoing
// connections, which serve as the telephone directory.
func (st *station) completeCall(call Call) outgoingCall {
	var matches []config.Connection
	for _, c := range st.m.node.Connections {
		if c.Direction == config.Outgoing && slices.Contains(st.m.node.StationsOf(c.By), st.config.Name) &&
			(call.Neighbor == c.Neighbor || call.Neighbor == 0 && (call.CallData == "" || call.CallData == c.CallData)) {
			matches = append(matches, c)
		}
	}
	if len(matches) == 1 {
		return outgoingCall{neighbor: matches[0].Neighbor, data: cmp.Or(call.CallData, matches[0].CallData)}
	}
	return outgoingCall{neighbor: call.Neighbor, data: call.CallData}
}

func (st *station) place(call outgoingCall) error {
	if err := cmp.Or(st.available(), st.config.ValidateCallData(call.data)); err != nil {
		return err
	}
	st.interrupt("the station is making a call")
	st.aim(placeCall)
	st.call, st.reason = call, reason{}
	st.repeats.forget()
	return nil
}

// connect opens a permanent station, or cuts short the pause before its next try.
func (st *station) connect(neighbor wire.NodeAddress) error {
	if err := st.available(); err != nil {
		return err
	}
	if neighbors, restricted := st.m.node.Admitted(st.config.Name); neighbor != 0 && restricted && !slices.Contains(neighbors, neighbor) {
		return fmt.Errorf("station %s has no connection with %s: ADD CONNECTION first", st.config.Name, st.m.describe(neighbor))
	}
	if st.serving && st.goal == stayConnected {
		return fmt.Errorf("station %s is already open", st.config.Name)
	}
	if st.goal == stayClosed {
		st.reason = reason{}
	}
	if st.attempt != nil {
		st.attempt()
	}
	st.aim(stayConnected)
	st.call.neighbor = neighbor
	return nil
}

// placeStandingCalls makes the calls that INITQUANTITY asks for: at
// initialization, and when a connection is added or changed.
func (m *Manager) placeStandingCalls(before *config.Node) {
	for _, st := range m.stations {
		if c := st.call.standing; c != nil && (!slices.Contains(m.node.Connections, *c) || !slices.Contains(m.node.StationsOf(c.By), st.config.Name)) {
			if st.call.standing = nil; st.session == nil || st.session.account == cleared { // a call that is up stays up
				st.interrupt("its connection was changed")
				st.rest()
			}
		}
	}
	for _, c := range m.node.Connections {
		if c.InitQuantity == 0 || slices.Contains(before.Connections, c) {
			continue
		}
		stations, _ := m.named(c.By) // the configuration is valid
		missing := c.InitQuantity
		for _, st := range stations {
			if missing > 0 && st.goal == placeCall && st.call.neighbor == c.Neighbor {
				st.call.standing, st.call.data = &c, c.CallData
				missing--
			}
		}
		for _, st := range closedFirst(stations) {
			if missing > 0 && st.place(outgoingCall{neighbor: c.Neighbor, data: c.CallData, standing: &c}) == nil {
				missing--
			}
		}
	}
}

// AwaitCall readies a station, or an ensemble's free stations, for one call
// each, and returns them.
func (m *Manager) AwaitCall(by string) ([]string, error) {
	m.mu.Lock()
	defer m.release()
	stations, err := m.named(by)
	if err != nil {
		return nil, err
	}
	if m.node.Ensembles[by].Direction == config.Outgoing {
		return nil, fmt.Errorf("ensemble %s is OUTGOING, and takes no calls", by)
	}
	return each(stations, (*station).await)
}

func (st *station) await() error {
	if !st.config.Type.Switched() {
		return st.connect(0)
	}
	if err := st.available(); err != nil {
		return err
	}
	if !st.canAnswer() {
		return fmt.Errorf("station %s has nothing to answer on: give it LISTEN or DEVICE", st.config.Name)
	}
	if st.goal != awaitCalls {
		st.aim(awaitCalls)
		st.reason = reason{}
	}
	return nil
}

// ClearCall clears the calls with a neighbor, by a station or ensemble, or both,
// and returns the stations cleared.
func (m *Manager) ClearCall(neighbor wire.NodeAddress, by string) ([]string, error) {
	m.mu.Lock()
	defer m.release()
	stations := m.sorted()
	if by != "" || neighbor == 0 {
		var err error
		if stations, err = m.named(by); err != nil {
			return nil, err
		}
	}
	if neighbor != 0 {
		stations = slices.DeleteFunc(stations, func(st *station) bool { return !st.leadsTo(neighbor) })
		if len(stations) == 0 {
			return nil, fmt.Errorf("there is no such call with %s", m.describe(neighbor))
		}
	}
	// Clearing an ensemble's calls leaves its other stations awaiting theirs.
	if slices.ContainsFunc(stations, (*station).hasCall) {
		stations = slices.DeleteFunc(stations, func(st *station) bool { return !st.hasCall() })
	}
	return each(stations, (*station).clearCall)
}

func (st *station) hasCall() bool {
	return st.goal != stayClosed && (st.goal != awaitCalls || st.session != nil && st.session.account != cleared)
}

// leadsTo reports whether the station is attached to a neighbor, or trying to be.
func (st *station) leadsTo(neighbor wire.NodeAddress) bool {
	if st.session != nil && st.session.neighbor != 0 {
		return st.session.neighbor == neighbor
	}
	neighbors, _ := st.m.node.Admitted(st.config.Name)
	return st.call.neighbor == neighbor || st.goal == stayConnected && slices.Contains(neighbors, neighbor)
}

func (st *station) clearCall() error {
	if st.goal == stayClosed {
		return fmt.Errorf("station %s is already closed", st.config.Name)
	}
	st.hangUp("the call was cleared at this end")
	return nil
}

// hangUp ends a call for the operator. A switched station that had one goes
// back to awaiting calls, if it does so by itself.
func (st *station) hangUp(why string) {
	resume := st.config.Type.Switched() && st.hasCall()
	st.interrupt(why)
	if resume {
		st.rest()
	} else {
		st.aim(stayClosed)
	}
	st.reason = reason{}
}

// Save keeps a station from opening again once it closes.
func (m *Manager) Save(name string) error {
	return m.command(name, func(st *station) error {
		if st.saved {
			return fmt.Errorf("station %s is already saved", name)
		}
		st.saved = true
		if !st.inService() {
			st.close("")
		}
		return nil
	})
}

// Ready undoes Save.
func (m *Manager) Ready(name string) error {
	return m.command(name, func(st *station) error {
		if !st.saved {
			return fmt.Errorf("station %s is not saved", name)
		}
		st.saved = false
		if st.goal == stayClosed {
			st.rest()
			st.reason = reason{}
		}
		return nil
	})
}
