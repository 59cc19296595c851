package bdlc

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openbna/bna/internal/line"
	"github.com/openbna/bna/internal/station/dialog"
	"github.com/openbna/bna/internal/wakeup"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/buffer"
)

const (
	readBatch = 128
	// lightBytes is the most information that Send writes on its caller's goroutine.
	lightBytes = 4 << 10
	// readErrorWait lets the reader, whose error says more, report a broken line
	// before the writer does.
	readErrorWait = 100 * time.Millisecond
)

// Line is what a Link needs of a *line.Line.
type Line interface {
	Read(batch []*buffer.Buffer) (int, error)
	Write(frames []line.Frame) error
	WriteNow(frames []line.Frame) (taken, finished bool)
	Flush(ctx context.Context) error
	Close() error
	Counts() line.Counts
}

// Observer watches a link.
type Observer interface {
	// Notice takes the events that are not the User's, in order with its calls.
	Notice(Event)
	// Capturing reports whether Capture should be called for each frame.
	Capturing() bool
	// Capture must not block or call the link. Its slices are only lent.
	Capture(sent bool, modulo int, header, information []byte)
}

// Status is a snapshot of a link.
type Status struct {
	Counts
	Modulo       int
	RoundTrip    time.Duration
	ResponseTime time.Duration
}

// Link runs a Machine on a line, as a dialog.Dialog.
//
// The goroutine that calls Run reads a batch of frames, passes it through the
// machine and up to the user. A second goroutine pulls from the user what the
// window has room for, and writes all that is ready at once; while it is idle, a caller
// with a light frame may do that in its place, which saves waking it. One timer serves
// every deadline, and is moved only when it must fire sooner.
type Link struct {
	line     Line
	observer Observer
	epoch    time.Time
	wake     chan struct{}
	full     atomic.Bool // the window has no room, so Wake can be ignored

	// Locks are taken in this order.
	calling sync.Mutex // orders the calls up
	writing sync.Mutex // held by whoever is the writer, and guards output
	taking  sync.Mutex // keeps Take from overlapping Closed
	mu      sync.Mutex

	output output

	machine   *Machine
	user      dialog.User
	timer     *time.Timer
	timerAt   time.Duration
	flowing   bool // the user has been told of the dialog that is open now
	hangingUp error
	ended     bool
	arrival   struct{ frames, began, seen uint64 } // began and seen count the line's bytes
}

// output is the writer's state.
type output struct {
	Output
	units [maxBatch]*buffer.Buffer
	// unwritten says that a caller which could not wait left Frames, or the rest of them.
	unwritten bool
}

// NewLink returns a closed link, which owns the line.
func NewLink(l Line, settings Settings, observer Observer) *Link {
	return &Link{
		line: l, observer: observer, epoch: time.Now(), wake: make(chan struct{}, 1),
		machine: NewMachine(settings), timerAt: Never,
	}
}

// Open opens the station dialog, or resets it.
func (l *Link) Open() { l.command(l.machine.Open) }

// Await lets the other end open the station dialog.
func (l *Link) Await() { l.command(func(time.Duration) { l.machine.Await() }) }

// Close closes the station dialog in order, and leaves the line connected.
func (l *Link) Close() { l.command(l.machine.Close) }

// Probe polls the other end, whose answer is noticed as Answered.
func (l *Link) Probe() { l.command(func(time.Duration) { l.machine.Probe() }) }

// Test sends a TEST command.
func (l *Link) Test(information []byte) {
	l.command(func(time.Duration) { l.machine.Test(information) })
}

// SetBusy refuses or again admits information frames.
func (l *Link) SetBusy(busy bool) { l.command(func(time.Duration) { l.machine.SetBusy(busy) }) }

// Configure changes the attributes.
func (l *Link) Configure(settings Settings) {
	l.command(func(time.Duration) { l.machine.Configure(settings) })
}

// HangUp makes Run return cause, once the frames that are owed have been sent.
func (l *Link) HangUp(cause error) { l.command(func(time.Duration) { l.hangingUp = cause }) }

// Wake says that the user may have something to send.
func (l *Link) Wake() {
	if !l.full.Load() {
		l.signal()
	}
}

// Send is Wake for a caller that holds no lock which Take needs. If the writer is idle,
// the caller writes what the line takes without waiting.
func (l *Link) Send() {
	if l.full.Load() {
		return
	}
	if !l.writing.TryLock() {
		l.signal()
		return
	}
	finished := l.writeNow()
	if l.writing.Unlock(); !finished {
		l.signal()
	}
}

// writeNow reports whether it left nothing for the writer. The caller holds l.writing.
func (l *Link) writeNow() bool {
	out := &l.output
	if out.unwritten {
		return false
	}
	more, _ := l.fill(lightBytes) // HangUp has signalled the writer
	bytes := 0
	for _, frame := range out.Frames {
		bytes += len(frame.Body)
	}
	taken, finished := len(out.Frames) == 0, true
	if !taken && bytes <= lightBytes {
		taken, finished = l.line.WriteNow(out.Frames)
	}
	if taken {
		out.Frames = out.Frames[:0]
	}
	out.unwritten = !taken || !finished
	return !out.unwritten && !more
}

// Status returns a snapshot.
func (l *Link) Status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	m := l.machine
	return Status{Counts: m.counts, Modulo: m.modulo, RoundTrip: m.flow.smoothed, ResponseTime: m.responseTime()}
}

func (l *Link) now() time.Duration { return time.Since(l.epoch) }

func (l *Link) signal() {
	wakeup.Send(l.wake)
}

// command changes the machine. The timer's goroutine tells the user of any
// events, so that a call down never calls up.
func (l *Link) command(change func(now time.Duration)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ended {
		return
	}
	now := l.now()
	change(now)
	if len(l.machine.events) > 0 {
		l.fireBy(now, now)
	}
	l.settle(now)
}

// settle starts whatever the machine's new state calls for.
func (l *Link) settle(now time.Duration) {
	l.fireBy(l.machine.Deadline(), now)
	if l.full.Load() {
		if units, _ := l.room(); units > 0 {
			l.full.Store(false)
			l.signal()
		}
	}
	if l.machine.HasOutput(now) || l.hangingUp != nil {
		l.signal()
	}
}

func (l *Link) fireBy(deadline, now time.Duration) {
	if deadline < l.timerAt && l.timer != nil && !l.ended {
		l.timerAt = deadline
		l.timer.Reset(deadline - now)
	}
}

func (l *Link) room() (units, bytes int) {
	if !l.flowing || len(l.machine.events) > 0 {
		return 0, 0
	}
	return l.machine.Room()
}

// Run serves the line until it fails, HangUp is called or ctx is done. It
// closes the line.
func (l *Link) Run(ctx context.Context, user dialog.User) error {
	ctx, stop := context.WithCancelCause(ctx)
	l.mu.Lock()
	l.user, l.timerAt = user, 0
	l.timer = time.AfterFunc(0, l.expire)
	l.mu.Unlock()

	var running sync.WaitGroup
	running.Go(func() { l.write(ctx, stop) })
	running.Go(func() {
		<-ctx.Done()
		l.end(context.Cause(ctx)) // first, since a modem takes seconds to hang up
		l.line.Close()
	})
	stop(l.read())
	running.Wait()
	return context.Cause(ctx)
}

func (l *Link) end(cause error) {
	l.calling.Lock()
	defer l.calling.Unlock()
	l.mu.Lock()
	l.ended = true
	l.timer.Stop()
	l.machine.Abandon(cause)
	l.mu.Unlock()
	l.announce()
}

func (l *Link) expire() {
	l.calling.Lock()
	defer l.calling.Unlock()
	l.mu.Lock()
	now := l.now()
	l.timerAt = Never
	if now >= min(l.machine.responseAt, l.machine.quietAt()) {
		l.watchArrival(now)
	}
	l.machine.Tick(now)
	l.settle(now)
	l.mu.Unlock()
	l.announce()
}

// watchArrival tells the machine when a long frame is still coming in, so that its timers
// wait for it. Bytes beyond twice the longest frame are noise, and do not count.
func (l *Link) watchArrival(now time.Duration) {
	a, m, bytes := &l.arrival, l.machine, l.line.Counts().BytesIn
	switch poll := lengthFramedPoll(m.modulo); {
	case a.frames != m.counts.FramesReceived:
		a.frames, a.began = m.counts.FramesReceived, bytes
	case bytes-a.seen == poll || bytes-a.seen == 2*poll:
		// Only polls are arriving, and a frame with a damaged length field is taking them for
		// its data. If that counted as progress at both ends, the link would stall for minutes.
	case bytes > a.seen && bytes-a.began < 2*uint64(m.settings.MaxInformation):
		m.Arriving(now)
	}
	a.seen = bytes
}

// lengthFramedPoll returns the bytes that a poll takes in the LENGTH framing.
func lengthFramedPoll(modulo int) uint64 {
	const lengthField = 4
	var header [wire.MaxLinkHeaderSize]byte
	return uint64(lengthField + len(wire.LinkFrame{Kind: wire.LinkRR}.AppendHeader(header[:0], modulo)) + wire.FCSSize)
}

func (l *Link) read() error {
	batch := make([]*buffer.Buffer, readBatch)
	for {
		n, err := l.line.Read(batch)
		if err != nil {
			return err
		}
		for frames := batch[:n]; len(frames) > 0; {
			frames = l.receive(frames)
		}
	}
}

// receive handles frames up to the first that raises an event, and returns the
// rest.
func (l *Link) receive(frames []*buffer.Buffer) []*buffer.Buffer {
	l.calling.Lock()
	defer l.calling.Unlock()
	capturing := l.observer.Capturing()
	units := frames[:0]

	l.mu.Lock()
	m, now, eventful := l.machine, l.now(), false
	for len(frames) > 0 && !eventful {
		frame := frames[0]
		frames = frames[1:]
		if capturing {
			raw := frame.Bytes()
			f, _ := wire.ParseLinkFrame(raw, m.modulo) // a short frame is all header
			l.observer.Capture(false, m.modulo, raw[:len(raw)-len(f.Information)], f.Information)
		}
		if m.Receive(frame, now) {
			units = append(units, frame)
		} else {
			frame.Release()
		}
		eventful = len(m.events) > 0
	}
	l.settle(now)
	l.mu.Unlock()

	if len(units) > 0 {
		l.user.Receive(units)
	}
	if eventful {
		l.announce()
	}
	return frames
}

// announce tells the user and the observer of the machine's events. The caller
// holds l.calling.
func (l *Link) announce() {
	l.mu.Lock()
	events := l.machine.Events()
	if len(events) == 0 {
		l.mu.Unlock()
		return
	}
	l.flowing = false
	l.mu.Unlock()

	for _, event := range events {
		switch event.Kind {
		case Opened:
			l.user.Opened()
		case Closed:
			l.user.Closed(l.returned(), event.Cause)
		case RemoteBusy, RemoteReady:
			l.user.RemoteBusy(event.Kind == RemoteBusy)
		default:
			l.observer.Notice(event)
		}
	}

	l.mu.Lock()
	l.flowing = l.machine.state == open
	l.mu.Unlock()
	l.signal()
}

// returned waits for any Take in progress to end, so that its units are returned too.
func (l *Link) returned() []*buffer.Buffer {
	l.taking.Lock()
	defer l.taking.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.machine.Returned()
}

func (l *Link) write(ctx context.Context, stop context.CancelCauseFunc) {
	out := &l.output
	context.AfterFunc(ctx, l.signal)
	l.writing.Lock()
	defer l.writing.Unlock()
	for {
		var hangingUp error
		if !out.unwritten {
			_, hangingUp = l.fill(MaxUnacknowledged)
		}
		switch {
		case ctx.Err() != nil:
			return
		case len(out.Frames) > 0 || out.unwritten:
			out.unwritten = false
			if err := l.line.Write(out.Frames); err != nil {
				select {
				case <-ctx.Done():
				case <-time.After(readErrorWait):
				}
				stop(err)
			}
		case hangingUp != nil:
			_ = l.line.Flush(ctx) // the line is closed next, whatever came of this
			stop(hangingUp)
		default:
			l.writing.Unlock()
			<-l.wake
			l.writing.Lock()
		}
	}
}

// fill pulls from the user what can be sent now, up to about limit bytes, and gathers
// the output. It reports whether more may be ready. The caller holds l.writing.
func (l *Link) fill(limit int) (more bool, hangingUp error) {
	l.taking.Lock()
	defer l.taking.Unlock()
	m, batch, out := l.machine, l.output.units[:], &l.output.Output

	l.mu.Lock()
	m.Written()
	units, bytes := l.room()
	l.full.Store(units == 0)
	if units > 0 {
		dialogs := m.dialogs
		l.mu.Unlock()
		bytes = min(bytes, limit)
		taken := batch[:l.user.Take(batch[:units], bytes)]
		for _, unit := range taken {
			bytes -= unit.Len()
		}
		more = len(taken) == units || bytes <= 0
		l.mu.Lock()
		if dialogs == m.dialogs {
			m.Queue(taken)
		} else {
			m.returned = append(m.returned, taken...)
		}
	}
	defer l.mu.Unlock()

	now := l.now()
	m.Output(out, now)
	l.fireBy(m.Deadline(), now)
	if len(out.Frames) > 0 && l.observer.Capturing() {
		for _, frame := range out.Frames {
			l.observer.Capture(true, m.modulo, frame.Header, frame.Body)
		}
	}
	return more || m.HasOutput(now), l.hangingUp
}
