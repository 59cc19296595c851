package sycom

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/wakeup"
)

const (
	// maxConsoles is how many consoles a station has at once, and maxConsolesPerUser one user.
	maxConsoles, maxConsolesPerUser = 128, 32
	// maxNotices is how many notices wait for a console. Further ones are counted and dropped.
	maxNotices = 256
	// maxLine is the manual's longest command from a program (appendix E).
	maxLine = 1940
	// defaultSignal is the character that marks a command.
	defaultSignal = '.'
)

type consoleStream = grpc.BidiStreamingServer[api.SycomInput, api.SycomOutput]

type consoleService struct {
	api.UnimplementedSycomServer
	server *Server
}

// console is one user signed on to a station: the manual's ODT, terminal or program.
type console struct {
	st     *station
	id     caller.Identity
	signOn *api.SycomSignOn
	stream consoleStream
	ctx    context.Context

	sending sync.Mutex // held while the stream is written
	notices chan string
	noticed chan struct{}
	dropped atomic.Uint64
	workers sync.WaitGroup // for its requests and its terminal
	failed  atomic.Uint64  // how many of those did not succeed

	signal rune // only its own goroutine uses it

	// These are under the station's lock.
	logOn      *hostpb.LogOn
	terminal   *terminal
	connecting context.CancelCauseFunc // set while a CONNECT is scheduled
	lost       bool                    // its program has ended, and the user has not yet entered DISCONNECT
	working    int                     // the count of workers
}

// Console serves one console.
func (s consoleService) Console(stream consoleStream) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	} else if first.GetSignOn() == nil {
		return fault.New(fault.Invalid, "a console begins with sign_on")
	}
	id := caller.FromContext(stream.Context())
	if err := hostsvc.CheckReach(s.server.Manager.Config(), id, ""); err != nil {
		return err
	}
	st, err := s.server.enter(first.GetSignOn().GetStation())
	if err != nil {
		return err
	}
	ctx, cancel := within(stream.Context(), st.life)
	defer cancel()
	c := &console{st: st, id: id, signOn: first.GetSignOn(), stream: stream, ctx: ctx, signal: defaultSignal}
	c.notices, c.noticed = make(chan string, maxNotices), make(chan struct{}, 1)
	if err := st.signOn(c); err != nil {
		s.server.workers.Done()
		return err
	}
	defer st.locked(func() { delete(st.consoles, c) })

	// Receiving and sending end only with the handler, which must not wait for them when the station goes.
	ended := make(chan error, 1)
	go func() {
		defer s.server.workers.Done()
		var showing sync.WaitGroup
		showing.Go(c.showNotices)
		err := c.serve()
		cancel()
		c.workers.Wait()
		showing.Wait()
		ended <- err
	}()
	select {
	case err := <-ended:
		return err
	case <-st.life.Done():
		return context.Cause(st.life)
	}
}

func (st *station) signOn(c *console) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	own := 0
	for other := range st.consoles {
		if other.id.Usercode == c.id.Usercode {
			own++
		}
	}
	if len(st.consoles) >= maxConsoles || own >= maxConsolesPerUser {
		return fault.New(fault.Limit, "station %s is at the limit of %d consoles, or of %d for one user", st.name, maxConsoles, maxConsolesPerUser)
	} else if !c.signOn.GetPerson() && !st.program {
		return errProgramOff
	}
	st.consoles[c] = struct{}{}
	return nil
}

var (
	errProgramOff = fault.New(fault.Denied, "program input is off; the operator can enter PROGRAM ON")
	errBye        = errors.New("signed off")
)

func (c *console) serve() error {
	if err := c.send(api.SycomOutputKind_SYCOM_OUTPUT_KIND_REPLY, c.st.summary()); err != nil {
		return err
	}
	for {
		input, err := c.stream.Recv()
		if errors.Is(err, io.EOF) {
			c.disconnect()
			return nil
		} else if err != nil {
			return err
		}
		reply, err := c.obey(input)
		kind := api.SycomOutputKind_SYCOM_OUTPUT_KIND_REPLY
		if err != nil && !errors.Is(err, errBye) {
			kind, reply = api.SycomOutputKind_SYCOM_OUTPUT_KIND_ERROR, strings.TrimPrefix(reply+"\n"+err.Error(), "\n")
		}
		if sent := c.send(kind, reply); sent != nil || errors.Is(err, errBye) {
			return sent
		}
	}
}

// obey admits the user again, since a console may outlast the right to it.
func (c *console) obey(input *api.SycomInput) (string, error) {
	var barred, scheduled, lost bool
	var t *terminal
	c.st.locked(func() {
		barred, t, scheduled, lost = !c.signOn.GetPerson() && !c.st.program, c.terminal, c.connecting != nil, c.lost
	})
	text := strings.TrimRight(cmp.Or(input.GetLine(), input.GetCommand()), "\r\n")
	command, signaled := strings.CutPrefix(text, string(c.signal))
	_, isLine := input.GetKind().(*api.SycomInput_Line)
	switch err := hostsvc.CheckReach(c.st.server.Manager.Config(), c.id, ""); {
	case err != nil:
		return "", err
	case barred:
		return "", errProgramOff
	case len(text) > maxLine:
		return "", fmt.Errorf("a line has at most %d bytes", maxLine)
	case input.GetWait():
		return "", c.wait()
	case !isLine || signaled:
		return c.execute(command)
	case t != nil:
		return "", t.write(c.ctx, []byte(text))
	case scheduled:
		return "", fmt.Errorf("the CONNECT has not yet completed; %cABORT CONNECT gives it up", c.signal)
	case lost: // a line that was meant for the program may be a password
		return "", fmt.Errorf("the connection has ended, so that was not sent; enter %cCONNECT, or %[1]cDISCONNECT to go on without it", c.signal)
	case strings.TrimSpace(text) == "":
		return "", nil
	case c.isOperator():
		return "", c.tellOperator(text)
	}
	return c.execute(text) // a terminal that is not connected needs no signal character (SIGNAL)
}

func (c *console) isOperator() bool {
	return c.st.server.Manager.Config().ClassesOf(c.id).Has(config.Operation)
}

// seesTraces is the rule for captures: they show every user's data.
func (c *console) seesTraces() bool { return c.id.Privileged }

// session returns a session to use now. Only an unattended console waits for one.
func (c *console) session() (s *session, release func(), err error) {
	c.st.locked(func() {
		if !c.st.onlineLocked() && c.signOn.GetAttended() {
			err = c.st.offlineLocked()
		}
	})
	if err != nil {
		return nil, nil, err
	}
	release = c.st.want()
	if s, err = c.st.awaitSession(c.ctx, func(cause string) { c.notice("WAITING: " + cause) }); err != nil {
		release()
	}
	return s, release, err
}

func (c *console) tellOperator(message string) error {
	s, release, err := c.session()
	if err != nil {
		return err
	}
	defer release()
	return s.tellOperator(c.ctx, message)
}

// send shows lines of text, which may hold what a peer or another user wrote.
func (c *console) send(kind api.SycomOutputKind, text string) error {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	for i, line := range lines {
		lines[i] = report.Printable(line)
	}
	return c.sendBytes(kind, []byte(strings.Join(lines, "\n")))
}

// sendBytes sends the notices that wait first, so that what is shown keeps its order.
func (c *console) sendBytes(kind api.SycomOutputKind, text []byte) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	if err := c.flushLocked(); err != nil {
		return err
	}
	return c.stream.Send(&api.SycomOutput{Kind: kind, Text: text})
}

// flushLocked needs the console's sending lock.
func (c *console) flushLocked() error {
	show := func(text string) error {
		return c.stream.Send(&api.SycomOutput{Kind: api.SycomOutputKind_SYCOM_OUTPUT_KIND_NOTICE, Text: []byte(report.Printable(text))})
	}
	if c.st.life.Err() != nil {
		return context.Cause(c.st.life) // the handler may have returned
	}
	for range len(c.notices) {
		if err := show(<-c.notices); err != nil {
			return err
		}
	}
	if n := c.dropped.Swap(0); n > 0 {
		return show(fmt.Sprintf("%d NOTICES WERE DROPPED", n))
	}
	return nil
}

// notice shows one line, and never waits.
func (c *console) notice(text string) {
	select {
	case c.notices <- text:
	default:
		c.dropped.Add(1)
	}
	wakeup.Send(c.noticed)
}

func (c *console) showNotices() {
	for {
		select {
		case <-c.noticed:
			c.sending.Lock()
			_ = c.flushLocked() // serve learns of a broken stream
			c.sending.Unlock()
		case <-c.ctx.Done():
			return
		}
	}
}

// askFor sends a question or a call for cards, and returns the answer.
func (c *console) askFor(kind api.SycomOutputKind, text string) (*api.SycomInput, error) {
	if err := c.send(kind, text); err != nil {
		return nil, err
	}
	return c.stream.Recv()
}

// start runs work in the background. wait waits for all such work, and tells of any that did not succeed.
func (c *console) start(work func() (succeeded bool)) {
	c.st.locked(func() { c.working++ })
	c.workers.Go(func() {
		if !work() {
			c.failed.Add(1)
		}
		c.st.locked(func() {
			c.working--
			c.st.changeLocked()
		})
	})
}

func (c *console) wait() error {
	if err := c.st.await(c.ctx, func() bool { return c.working == 0 }); err != nil {
		return err
	} else if n := c.failed.Swap(0); n > 0 {
		return fmt.Errorf("%d of this console's requests and connections did not succeed", n)
	}
	return nil
}
