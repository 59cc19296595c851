package station

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire"
)

// MaxCallers is how many callers that have not been admitted a listening
// address keeps, besides one for each of its stations.
const MaxCallers = 16

// listenerKey is equal for stations that share a listener.
type listenerKey struct {
	// line has all that a listener gives its connections and that cannot change on a live one.
	line config.Line
	// Only switched stations share, and others size the frames to suit them.
	station  string
	maxFrame int
}

// listener is a listening address and the stations that answer on it. A caller
// gets a session at once, and a station only when its greeting has been
// checked, so a stranger displaces nobody.
type listener struct {
	m        *Manager
	key      listenerKey
	cancel   context.CancelFunc
	address  string // as bound; empty until then
	stations []*station
	callers  []*session // oldest first
	guesses  guesses
}

func (st *station) listenerKey() listenerKey {
	c := &st.config
	key := listenerKey{line: config.Line{
		Listen: c.Listen, Certificate: c.Certificate, Key: c.Key, Authority: c.Authority, Framing: c.EffectiveFraming(),
		RTSCTS: c.RTSCTS, HangUp: c.HangUp, CharacterSize: c.CharacterSize, Parity: c.Parity, StopBits: c.StopBits,
	}}
	if c.Medium() == config.MediumRFC2217 {
		key.line.Speed = c.EffectiveSpeed()
	}
	if c.Type != config.BDLCSwitched || c.ListensOnAnyPort() {
		key.station, key.maxFrame = c.Name, st.maxFrame()
	}
	return key
}

func (m *Manager) listen(st *station) {
	key := st.listenerKey()
	l := m.listeners[key]
	if l == nil {
		ctx, cancel := context.WithCancel(context.Background())
		l = &listener{m: m, key: key, cancel: cancel}
		m.listeners[key] = l
		options := st.lineOptions(st.config.Line)
		if key.station == "" {
			options.MaxFrame = line.MaxFrame
		}
		bound := l.bindAtOnce(st, options)
		m.running.Go(func() { l.run(ctx, options, bound) })
	}
	st.listener, l.stations = l, append(l.stations, st)
	slices.SortFunc(l.stations, byName)
}

// bindAtOnce lets whoever configured a station call it without delay. It leaves
// to run a name that must be looked up, and the report of a failure, which may
// last only until an earlier listener has closed.
func (l *listener) bindAtOnce(st *station, options line.Options) *line.Listener {
	host := strings.Trim(hostOf(st.config.Listen), "[]")
	if _, err := netip.ParseAddr(host); err != nil && host != "" && st.config.BeyondLoopback() {
		return nil
	}
	bound, err := line.Listen(options)
	if err != nil {
		st.reason = reason{text: err.Error(), ofListener: true}
		return nil
	}
	l.address = bound.Addr()
	return bound
}

func (l *listener) leave(st *station) {
	st.listener = nil
	l.stations = slices.DeleteFunc(l.stations, func(member *station) bool { return member == st })
	if len(l.stations) == 0 {
		delete(l.m.listeners, l.key)
		l.guesses.resume.stop()
		l.cancel()
	}
}

// run accepts callers until ctx is done, and binds again after any failure.
func (l *listener) run(ctx context.Context, options line.Options, bound *line.Listener) {
	for pause := minPause; ; pause = min(2*pause, maxPause) {
		var err error
		if bound == nil {
			if !wakeup.Sleep(ctx, pause) {
				return
			}
			bound, err = line.Listen(options)
		}
		if err == nil {
			err = l.accept(ctx, bound, options.Config.Medium())
			bound.Close()
		}
		bound = nil
		l.fail(reason{text: err.Error(), ofListener: true}, api.ReportKind_REPORT_KIND_STATION_FAILURE)
	}
}

func (l *listener) accept(ctx context.Context, bound *line.Listener, medium config.Medium) error {
	l.m.mu.Lock()
	l.address = bound.Addr()
	for _, st := range l.stations {
		if st.reason.ofListener {
			st.reason = reason{}
		}
	}
	l.m.mu.Unlock()
	for {
		accepted, err := bound.Accept(ctx)
		var refused *line.RefusedError
		switch {
		case errors.As(err, &refused):
			text := "refused a caller at " + hostOf(refused.Remote) + ": " + refused.Err.Error()
			l.fail(reason{text: text, refusal: true}, api.ReportKind_REPORT_KIND_VALIDATION_FAILURE)
		case err != nil:
			return err
		case !l.answer(connection{line: accepted, medium: medium, role: answering, listener: l}):
			accepted.Close()
		}
	}
}

func (l *listener) fail(why reason, kind api.ReportKind) {
	l.m.mu.Lock()
	defer l.m.mu.Unlock()
	stations := l.stations
	if why.ofListener {
		l.address = ""
	} else if st := l.stationFor(0); st != nil {
		stations = []*station{st}
	}
	for _, st := range stations {
		st.fail(why, kind)
	}
}

// answer starts a session for a caller, if any station is taking calls.
func (l *listener) answer(c connection) bool {
	l.m.mu.Lock()
	defer l.m.mu.Unlock()
	// The operator who opened a connection port by hand gets the next call.
	i := slices.IndexFunc(l.stations, func(st *station) bool { return l.serves(st) && st.manual != automatic && st.session == nil })
	st := l.stationFor(0)
	if i >= 0 {
		st = l.stations[i]
	}
	if st == nil {
		return false
	}
	s := newSession(st, c)
	if i >= 0 {
		st.session = s
	} else {
		l.makeRoom()
		l.callers = append(l.callers, s)
	}
	s.start()
	l.m.running.Go(s.run)
	return true
}

// makeRoom drops the oldest caller of the machine that has the most, so that a
// flood from one machine cannot crowd out another.
func (l *listener) makeRoom() {
	if len(l.callers) < MaxCallers+len(l.stations) {
		return
	}
	callers := map[string]int{}
	for _, s := range l.callers {
		callers[s.host]++
	}
	oldest := slices.MaxFunc(l.callers, func(a, b *session) int { return callers[a.host] - callers[b.host] })
	oldest.drop("too many callers were waiting")
	l.forget(oldest)
}

func (l *listener) forget(s *session) {
	l.callers = slices.DeleteFunc(l.callers, func(caller *session) bool { return caller == s })
}

func (l *listener) serves(st *station) bool {
	return (st.goal == stayConnected || st.goal == awaitCalls) && st.listenerKey() == l.key
}

// stationFor returns the station that best suits a caller with this address,
// which is zero until it has greeted. The station may still refuse it.
func (l *listener) stationFor(address wire.NodeAddress) *station {
	var best *station
	bestRank := -1
	for _, st := range l.stations {
		if !l.serves(st) || st.manual != automatic {
			continue
		}
		neighbors, restricted := l.m.node.Admitted(st.config.Name)
		named := slices.Contains(neighbors, address)
		rank := 0
		for _, merit := range []bool{named || !restricted || address == 0, st.session == nil, st.session != nil && st.session.greeting.origin == address, named} {
			rank *= 2
			if merit {
				rank++
			}
		}
		if rank > bestRank {
			best, bestRank = st, rank
		}
	}
	return best
}

// hostOf leaves out a caller's port, which changes with every call.
func hostOf(remote string) string {
	scheme, rest, ok := strings.Cut(remote, "://")
	if i := strings.LastIndexByte(rest, ':'); ok && i >= 0 && scheme != string(config.MediumUnix) {
		return rest[:i]
	}
	return remote
}
