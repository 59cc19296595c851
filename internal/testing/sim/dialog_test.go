package sim

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/nsm"
	"github.com/openbna/bna/internal/port"
)

// The sides of a conversation.
const (
	calling = iota
	answering
)

// A conversation is two programs that hold dialogs on one title, one after another.
type conversation struct {
	nodes    [2]int
	programs [2]program
	meeting  meeting
	rounds   int
}

func title(conversation int) string { return fmt.Sprint("P", conversation) }

// A meeting is how the answerer waits for the caller.
type meeting int

const (
	namesTheCaller meeting = iota
	takesAnyHost
	listens
	meetings
)

func (m meeting) String() string {
	return [...]string{"which names it", "which takes any host", "which listens"}[m]
}

// A program is what one side does in each dialog.
type program struct {
	messages, volume, census int
	slow, compresses         bool
	ending                   ending
}

func (p program) String() string {
	return fmt.Sprintf("{%d messages, %d bytes, census %d, slow %t, compresses %t, %s}", p.messages, p.volume, p.census, p.slow, p.compresses,
		[...]string{"closes", "follows", "quits", "aborts"}[p.ending])
}

type ending int

const (
	closes  ending = iota // when it has read all that it expects
	follows               // closes when the other end has
	quits                 // closes halfway
	aborts                // halfway
)

// An end is what one program saw of one dialog. Its first message gives its id,
// and all the others follow from that.
type end struct {
	program
	id, conversation, side, node int
	life                         period // from before the open until after the close
	opened                       time.Duration

	written, flushed int
	heard            *end
	read             int
	// left counts the messages that it dropped unread, and first is set if the
	// dialog was still open when it did.
	first                       bool
	left                        int
	writeErr, readErr, closeErr error
}

func (e *end) String() string {
	return fmt.Sprintf("end %d of %s at %s, %v to %v (wrote %d: %v; flushed %d; read %d: %v; left %d; close: %v)",
		e.id, title(e.conversation), hostName(e.node), e.life.from, e.life.to, e.written, e.writeErr, e.flushed, e.read, e.readErr, e.left, e.closeErr)
}

// message returns the end's nth message. Some are empty, some end at the edge of a
// segment of either protocol, and some have runs and escape characters for compression to work on.
func (e *end) message(n, segmentSize int) []byte {
	if n == 0 {
		return binary.BigEndian.AppendUint32(nil, uint32(e.id))
	}
	random := rand.New(rand.NewPCG(uint64(e.id), uint64(n)))
	size := random.IntN(1 + 2*e.volume/e.messages)
	switch edge := (segmentSize-pick(random, 20, 43))*(1+random.IntN(2)) + random.IntN(3) - 1; {
	case oneIn(random, 8):
		size = 0
	case oneIn(random, 4) && edge < 4*size:
		size = edge
	}
	size = min(size, port.MaxMessageSize)
	text := make([]byte, 0, size+300)
	for runs := oneIn(random, 2); len(text) < size; {
		text = binary.BigEndian.AppendUint64(text, random.Uint64())
		if runs {
			text = append(text, bytes.Repeat([]byte{pick[byte](random, 0x27, 0x40, byte(n))}, random.IntN(1<<random.IntN(10)))...)
		}
	}
	return text[:size]
}

// A society runs a plan's conversations, and keeps what each end saw.
type society struct {
	*network
	plan *plan

	mu   sync.Mutex
	ends []*end
}

// converse runs one conversation, until its caller has had all its dialogs or ctx ends.
func (s *society) converse(ctx context.Context, index int) {
	opening, stop := context.WithCancel(ctx)
	var answerer sync.WaitGroup
	answerer.Go(func() { s.attend(ctx, opening, index, answering, -1) })
	if s.attend(ctx, opening, index, calling, s.plan.conversations[index].rounds); ctx.Err() != nil {
		s.t.Errorf("liveness: %s did not finish", title(index))
	}
	stop()
	answerer.Wait()
}

// attend is one program. It opens the same subfile again and again, and starts
// afresh when its daemon does.
func (s *society) attend(ctx, opening context.Context, index, side, rounds int) {
	c := s.plan.conversations[index]
	random := rand.New(rand.NewPCG(s.seed, uint64(1+2*index+side)))
	var daemon *nsm.Node
	var d door
	var dialogs sync.WaitGroup
	defer dialogs.Wait()
	defer func() { d.close() }()
	for rounds != 0 && opening.Err() == nil {
		if side == calling && oneIn(random, 2) {
			s.awaitFault(random)
		}
		if now := s.node(c.nodes[side]); now != daemon {
			daemon, d = now, c.door(now.Ports(), index, side)
		}
		e := &end{program: c.programs[side], conversation: index, side: side, node: c.nodes[side], life: period{from: s.now()}}
		subport, err := d.open(opening, side == calling && oneIn(random, 4))
		if err != nil {
			if !slices.ContainsFunc(openFailures, func(known error) bool { return errors.Is(err, known) }) {
				s.t.Errorf("opening %s: %v", title(index), err)
				return
			}
			time.Sleep(300 * time.Millisecond)
			continue
		}
		rounds, e.opened = rounds-1, s.now()
		s.mu.Lock()
		e.id, s.ends = len(s.ends), append(s.ends, e)
		s.mu.Unlock()
		seed := random.Uint64()
		dialogs.Go(func() { s.talk(ctx, e, subport, seed) })
		if d.listener == nil {
			dialogs.Wait()
		}
	}
}

var openFailures = []error{port.ErrClosed, port.ErrNoFileFound, port.ErrUnreachableHost, context.Canceled, context.DeadlineExceeded}

// A door is where a program gets its dialogs: a subfile, or a listener.
type door struct {
	subfile  *port.Subport
	listener *port.Listener
	err      error
}

var owner = port.User(caller.Identity{Usercode: "ANN"})

func (c conversation) door(level *port.Level, index, side int) (d door) {
	attributes := port.Attributes{Title: title(index)}
	subfile := port.SubfileAttributes{Host: hostName(c.nodes[1-side]), MaxCensus: c.programs[side].census}
	if side == answering && c.meeting != namesTheCaller {
		subfile.Host = port.AnyHost
	}
	if side == answering && c.meeting == listens {
		d.listener, d.err = level.Listen(owner, attributes, subfile)
		return d
	}
	file, err := level.NewFile(owner, attributes)
	if err != nil {
		return door{err: err}
	}
	if d.subfile, d.err = file.Subfile(1); d.err == nil {
		d.err = d.subfile.Set(subfile)
	}
	return d
}

func (d door) open(ctx context.Context, impatient bool) (*port.Subport, error) {
	switch {
	case d.err != nil:
		return nil, d.err
	case d.listener != nil:
		return d.listener.Accept(ctx)
	case impatient:
		return d.subfile, d.subfile.Open(ctx, port.Available)
	}
	return d.subfile, d.subfile.Open(ctx, port.Wait)
}

func (d door) close() {
	if d.listener != nil {
		d.listener.Close()
	}
}

// awaitFault sleeps until just before one of the next faults, so that what the
// program does next is under way when that strikes.
func (s *society) awaitFault(random *rand.Rand) {
	at := s.now() + spread(random, 20*time.Microsecond, 300*time.Millisecond)
	if i := slices.IndexFunc(s.plan.faults, func(f fault) bool { return f.at > at }); i >= 0 {
		time.Sleep(s.plan.faults[i].at - at)
	}
}

// talk holds one dialog, writing and reading at once.
func (s *society) talk(ctx context.Context, e *end, subport *port.Subport, seed uint64) {
	writing, stop := context.WithCancel(ctx)
	defer stop()
	var writer sync.WaitGroup
	writer.Go(func() { s.write(writing, e, subport, rand.New(rand.NewPCG(seed, 0))) })
	random := rand.New(rand.NewPCG(seed, 1))
	s.read(ctx, e, subport, random)
	if e.ending >= quits {
		stop()
	}
	writer.Wait()
	if oneIn(random, 4) {
		s.awaitFault(random)
	}
	// At an instant of its own, nothing comes between the status and the close.
	time.Sleep(spread(random, 10*time.Microsecond, 10*time.Millisecond))
	status := subport.Status()
	e.left, e.first = status.Census, status.End == nil
	if e.ending == aborts {
		e.closeErr = port.ErrAborted
	} else {
		e.closeErr = subport.Close(ctx)
	}
	if ctx.Err() != nil {
		s.t.Errorf("liveness: %v hangs, with %+v", e, subport.Status())
	}
	subport.Abort()
	e.life.to = s.now()
}

func (s *society) write(ctx context.Context, e *end, subport *port.Subport, random *rand.Rand) {
	for n := 0; n <= e.messages; n++ {
		if oneIn(random, 2+e.messages/2) {
			s.awaitFault(random)
		}
		if e.compresses && oneIn(random, 5) {
			attributes := subport.Status().SubfileAttributes
			attributes.Compression = !oneIn(random, 3)
			if err := subport.Set(attributes); err != nil {
				s.t.Error(err)
			}
		}
		if e.writeErr = subport.Write(ctx, e.message(n, s.segmentSize)); e.writeErr != nil {
			return
		}
		if e.written++; oneIn(random, 4+e.messages/2) && subport.Flush(ctx) == nil {
			e.flushed = e.written
		}
	}
}

func (s *society) read(ctx context.Context, e *end, subport *port.Subport, random *rand.Rand) {
	for !e.hasReadEnough() {
		if e.slow && e.heard != nil && oneIn(random, 2+e.heard.messages/4) {
			time.Sleep(spread(random, time.Millisecond, 4*time.Second))
		}
		message, err := subport.Read(ctx)
		if e.readErr = err; err != nil {
			return
		}
		if text := message.Bytes(); e.read == 0 && len(text) == 4 {
			e.heard = s.find(binary.BigEndian.Uint32(text))
		}
		right := e.heard != nil && e.read <= e.heard.messages && bytes.Equal(message.Bytes(), e.heard.message(e.read, s.segmentSize))
		message.Release()
		if !right {
			e.readErr = errors.New("wrong message")
			s.t.Errorf("promise: message %d read by end %d of %s at %v is not the one that was written", e.read, e.id, title(e.conversation), s.now())
			return
		}
		e.read++
	}
}

func (e *end) hasReadEnough() bool {
	switch {
	case e.heard == nil || e.ending == follows:
		return false
	case e.ending == closes:
		return e.read > e.heard.messages
	}
	return e.read > e.heard.messages/2
}

func (s *society) find(id uint32) *end {
	s.mu.Lock()
	defer s.mu.Unlock()
	if uint64(id) >= uint64(len(s.ends)) {
		return nil
	}
	return s.ends[id]
}
