package sycom

import (
	"context"
	"errors"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc/sycom/procedure"
	"github.com/openbna/bna/internal/hostsvc/transferqueue/network"
	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/line/serial"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// reopenPause follows a connection, or a failure to make one.
	reopenPause = time.Second
	// The pauses after telephone calls double from the least to the most, until one brings a session.
	minCallPause, maxCallPause = 5 * time.Second, 5 * time.Minute
	// callCheck is how often a modem that awaits a ring asks whether the time to call has come.
	callCheck = 5 * time.Second

	closedLine = "its line is not open"
)

// lineSettings is what a change of needs the line to be opened again.
type lineSettings struct {
	config.Line
	procedure procedure.Settings
	idle      time.Duration
}

func settingsOf(c config.Station) lineSettings {
	return lineSettings{c.Line, procedure.Settings{
		Server: c.Side == config.SycomServer, Character: c.TransmitTime(1), Delay: c.Delay,
		Response: c.ResponseTimer, Retries: c.RetryLimit, Timeouts: c.Timeouts,
	}, c.IdleTimer}
}

// serve runs the line until ctx ends, and opens it anew after STOP or a change of attributes.
func (st *station) serve(ctx context.Context, tell func(online bool, why string)) error {
	ctx, cancel := context.WithCancel(ctx)
	told := make(chan struct{})
	go func() {
		defer close(told)
		st.tellChanges(ctx, tell)
	}()
	defer func() {
		cancel()
		<-told
		st.setWhy(closedLine)
	}()
	for {
		var settings lineSettings
		if st.await(ctx, func() bool { settings = settingsOf(st.config); return st.mode != stopped }) != nil || ctx.Err() != nil {
			return nil
		}
		err := st.until(ctx, func() bool { return st.mode == stopped || settingsOf(st.config) != settings }, 0, func(ctx context.Context) error {
			return st.runLine(ctx, settings)
		})
		if err != nil {
			return err
		}
	}
}

func (st *station) tellChanges(ctx context.Context, tell func(online bool, why string)) {
	online, why := false, ""
	for st.await(ctx, func() bool {
		wasOnline, before := online, why
		online, why = st.onlineLocked(), st.reasonLocked()
		return online != wasOnline || why != before
	}) == nil {
		tell(online, why)
	}
}

// until runs work with a context that ends once holds is true. If interval is not zero, holds
// depends on the time too.
func (st *station) until(ctx context.Context, holds func() bool, interval time.Duration, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		defer cancel()
		for ctx.Err() == nil {
			period, stop := ctx, context.CancelFunc(func() {})
			if interval > 0 {
				period, stop = context.WithTimeout(ctx, interval)
			}
			err := st.await(period, holds)
			if stop(); err == nil {
				return
			}
		}
	}()
	defer func() {
		cancel()
		<-watched
	}()
	return work(ctx)
}

func (st *station) setWhy(why string) {
	st.locked(func() {
		st.why = why
		st.changeLocked()
	})
}

// dialer makes a line's connections.
type dialer struct {
	*station
	endpoint  *line.Endpoint
	settings  lineSettings
	callPause time.Duration
	nextCall  time.Time
}

// runLine makes one connection after another. It fails only if it cannot listen.
func (st *station) runLine(ctx context.Context, settings lineSettings) error {
	endpoint, err := line.NewEndpoint(line.Options{Config: settings.Line, Network: st.server.Network, Seed: st.server.seed})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	d := &dialer{station: st, endpoint: endpoint, settings: settings}
	if st.setWhy("it awaits the other system"); settings.Listen != "" {
		st.setWhy("it awaits a call on " + endpoint.Addr())
	}
	for reported := ""; ctx.Err() == nil; {
		sessions := st.view().sessions
		port, err := d.connect(ctx)
		if err == nil {
			err = st.converse(ctx, port, settings, endpoint.Explain)
		}
		if st.view().sessions > sessions {
			d.callPause, reported = 0, ""
		}
		if d.nextCall = time.Now().Add(d.callPause); ctx.Err() != nil {
			break
		}
		if err != nil && err.Error() != reported {
			reported = err.Error()
			st.setWhy(reported)
			st.report(api.ReportKind_REPORT_KIND_STATION_FAILURE, "%v", err)
		}
		if settings.Listen == "" {
			wakeup.Sleep(ctx, reopenPause)
		}
	}
	return nil
}

// connect returns the line's next connection. A modem awaits a ring until there is a reason to call.
func (d *dialer) connect(ctx context.Context) (port serial.Port, err error) {
	if !d.settings.Modem {
		return d.endpoint.Next(ctx)
	}
	var number string
	err = d.until(ctx, func() bool { number = d.numberLocked(); return number != "" }, callCheck, func(ctx context.Context) (err error) {
		port, err = d.endpoint.Next(ctx)
		return err
	})
	if number == "" || !errors.Is(err, context.Canceled) || ctx.Err() != nil {
		return port, err
	}
	d.callPause = min(max(2*d.callPause, minCallPause), maxCallPause)
	d.locked(func() { d.counts.calls++ })
	d.setWhy("it is calling " + number)
	return d.endpoint.Call(ctx, number)
}

// numberLocked returns the number to call now, if there is one. The hours of a QUEUEHOST
// bind waiting work, but not the operator's ONLINE.
func (d *dialer) numberLocked() string {
	now := time.Now()
	forWork := d.mode == resting && d.demand > 0 && network.MayCall(d.server.Manager.Config(), d.name, now)
	if now.Before(d.nextCall) || !forWork && d.mode != seeking {
		return ""
	}
	return d.parameters.Phone
}
