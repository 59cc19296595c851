package client

import (
	"context"
	"errors"
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api"
)

// maxTurn is how many messages Port.Read takes from one subfile while others
// may be waiting.
const maxTurn = 32

// Port is a port file: a set of subfiles, each of which can hold a dialog with
// another program. Its methods concern all of them, as the manual's subfile
// index 0 does. It is safe for concurrent use.
type Port struct {
	session   *portSession
	number    uint32
	subfiles  []Subfile
	blankFill bool
	sole      bool // the program sees only the one subfile, whose close releases the port

	// Under the session's lock.
	released bool
	last     int      // LASTSUBFILE
	turns    []uint32 // the subfiles that Read takes from next
	taken    int      // from the first of them
}

func (s *portSession) newPort(number uint32, a *PortAttributes) *Port {
	p := &Port{session: s, number: number, subfiles: make([]Subfile, max(1, a.MaxSubfiles)), blankFill: a.BlankFill}
	for i := range p.subfiles {
		p.subfiles[i] = Subfile{port: p, index: i + 1}
	}
	return p
}

// only makes the port's subfile stand for the port.
func (p *Port) only() *Subfile {
	p.sole = true
	return &p.subfiles[0]
}

// declaration returns what Declare and Listen need.
func (c *Client) declaration(ctx context.Context, a *PortAttributes) (*portSession, *api.DeclareRequest, error) {
	request, err := a.encode()
	if err != nil {
		return nil, nil, err
	}
	session, err := c.portSession(ctx)
	if err != nil {
		return nil, nil, err
	}
	request.Session = session.number
	return session, request, nil
}

// NewPort declares a port file whose subfiles are all closed. Call Release when
// it is no longer needed.
func (c *Client) NewPort(ctx context.Context, attributes PortAttributes) (*Port, error) {
	session, request, err := c.declaration(ctx, &attributes)
	if err != nil {
		return nil, err
	}
	handle, err := session.rpc.Declare(ctx, request)
	if err != nil {
		return nil, err
	}
	return session.newPort(handle.GetPort(), &attributes), nil
}

// OpenPort declares a port file with one subfile, and opens it. Closing or
// aborting the subfile releases the file.
func (c *Client) OpenPort(ctx context.Context, attributes PortAttributes, option OpenOption) (*Subfile, error) {
	if attributes.MaxSubfiles > 1 {
		return nil, &wordedError{ErrInvalid, "a port with several subfiles is made by NewPort"}
	}
	p, err := c.NewPort(ctx, attributes)
	if err != nil {
		return nil, err
	}
	if err := p.only().Open(ctx, option); err != nil {
		p.Release()
		return nil, err
	}
	return p.only(), nil
}

// ProbeService is a test service that every host has.
type ProbeService uint8

const (
	// ProbeEcho sends each message back.
	ProbeEcho ProbeService = iota
	// ProbeDiscard drops each message.
	ProbeDiscard
)

// Probe opens a dialog with a host's test service, for measuring the way there.
func (c *Client) Probe(ctx context.Context, host string, service ProbeService) (*Subfile, error) {
	session, err := c.portSession(ctx)
	if err != nil {
		return nil, err
	}
	opened, err := session.rpc.Probe(ctx, &api.ProbeRequest{Session: session.number, Host: host, Discard: service == ProbeDiscard})
	if err := outcomeError(opened.GetOutcome(), err); err != nil {
		return nil, err
	}
	return session.newPort(opened.GetPort(), new(PortAttributes)).only(), nil
}

// adopt returns a dialog that another of the daemon's services has opened. The
// function open calls that service, which hands the dialog to the session.
func (c *Client) adopt(ctx context.Context, open func(session uint32) (port uint32, err error)) (*Subfile, error) {
	session, err := c.portSession(ctx)
	if err != nil {
		return nil, err
	}
	number, err := open(session.number)
	if err != nil {
		return nil, err
	}
	return session.newPort(number, new(PortAttributes)).only(), nil
}

// Subfile returns the subfile with an index from 1 to MaxSubfiles. Any other
// index panics, as it ends the program in the manual.
func (p *Port) Subfile(index int) *Subfile {
	if index < 1 || index > len(p.subfiles) {
		panic(fmt.Sprintf("client: bad subfile index %d: the port has subfiles 1 to %d", index, len(p.subfiles)))
	}
	return &p.subfiles[index-1]
}

// Open opens every subfile that is closed. If that fails for some, the error is
// ErrSomeSubfiles. A context that ends withdraws the offers that still wait, and
// the error then matches the context's too.
func (p *Port) Open(ctx context.Context, option OpenOption) error {
	return withContextError(ctx, p.open(ctx, 0, option))
}

// withContextError makes ErrSomeSubfiles match the error of a context that has
// ended, since the daemon counts a subfile whose wait was cut short as one that failed.
func withContextError(ctx context.Context, err error) error {
	if ctx.Err() != nil && errors.Is(err, ErrSomeSubfiles) {
		return &wordedError{errors.Join(err, ctx.Err()), err.Error()}
	}
	return err
}

func (p *Port) open(ctx context.Context, index int, option OpenOption) error {
	return outcomeError(p.session.rpc.Open(ctx, &api.OpenPortRequest{
		Port: p.number, Subfile: uint32(index), Option: api.OpenOption_OPEN_OPTION_WAIT + api.OpenOption(option),
	}))
}

// Read waits for a message from any subfile; they take turns. It returns io.EOF
// when none is open or has input.
func (p *Port) Read(ctx context.Context) (from *Subfile, message []byte, err error) {
	return p.read(ctx, false)
}

// TryRead is Read with DONTWAIT: it fails with ErrNoData rather than wait.
func (p *Port) TryRead(ctx context.Context) (from *Subfile, message []byte, err error) {
	return p.read(ctx, true)
}

func (p *Port) read(ctx context.Context, dontWait bool) (*Subfile, []byte, error) {
	for ctx.Err() == nil {
		if from, message := p.takeInTurn(); from != nil {
			return from, message, nil
		}
		selected, err := p.session.rpc.Select(ctx, &api.SelectRequest{Port: p.number, DontWait: dontWait})
		if err := outcomeError(selected.GetOutcome(), err); err != nil {
			return nil, nil, err
		}
		if !p.startTurns(selected.GetSubfiles()) {
			if err := p.session.catchUp(ctx); err != nil {
				return nil, nil, err
			}
		}
	}
	return nil, nil, ctx.Err()
}

// startTurns asks for the subfiles' input, and reports whether all have some here already.
func (p *Port) startTurns(indexes []uint32) bool {
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	p.turns, p.taken = indexes, 0
	arrived := true
	for _, index := range indexes {
		// If the port or the session is gone, the next call says so.
		if l, err := p.Subfile(int(index)).attach(); err == nil && l.peek() == nil {
			l.askForInput()
			arrived = false
		}
	}
	return arrived
}

func (p *Port) takeInTurn() (*Subfile, []byte) {
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	for ; len(p.turns) > 0; p.turns, p.taken = p.turns[1:], 0 {
		if f := p.Subfile(int(p.turns[0])); p.taken < maxTurn && f.lane != nil && f.lane.peek() != nil {
			p.taken++
			return f, f.lane.take()
		}
	}
	return nil, nil
}

// Broadcast writes a message to every open subfile. If that fails for some, the
// error is ErrSomeSubfiles. If the context has ended, it matches the context's too.
func (p *Port) Broadcast(ctx context.Context, message []byte) error {
	return withContextError(ctx, p.broadcast(ctx, message, nil))
}

// TryBroadcast is Broadcast with DONTWAIT: it passes over subfiles that are full.
func (p *Port) TryBroadcast(ctx context.Context, message []byte) error {
	return p.broadcast(ctx, message, durationpb.New(0))
}

func (p *Port) broadcast(ctx context.Context, message []byte, timeout *durationpb.Duration) error {
	if len(message) > MaxRecordSize {
		return tooLong(len(message), MaxRecordSize)
	}
	p.session.mu.Lock()
	for i := range p.subfiles {
		p.subfiles[i].noBuffer = false
	}
	p.session.mu.Unlock()
	written, err := p.session.rpc.Write(ctx, &api.WritePortRequest{Port: p.number, Messages: [][]byte{message}, Timeout: timeout})
	if err := outcomeError(written.GetOutcome(), err); err != nil {
		return err
	}
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	p.last = 0 // a broadcast is a write to subfile 0
	return nil
}

// Wait waits until ChangeEvent or InputEvent has happened for some subfile, and
// returns which.
func (p *Port) Wait(ctx context.Context, events Events) (Events, error) {
	return p.wait(ctx, 0, events)
}

func (p *Port) wait(ctx context.Context, index int, events Events) (Events, error) {
	happened, err := p.session.rpc.Wait(ctx, &api.WaitPortRequest{Port: p.number, Subfile: uint32(index), Events: events.encode()})
	return decodeEvents(happened), err
}

// NextChange waits until the FILESTATE of some subfile has changed, and returns
// the subfile and its Status.
func (p *Port) NextChange(ctx context.Context) (*Subfile, *api.SubfileStatus, error) {
	for {
		file, err := p.Status(ctx)
		if err != nil {
			return nil, nil, err
		}
		if index := int(file.GetChangedSubfile()); index != 0 {
			status, err := p.Subfile(index).Status(ctx)
			return p.Subfile(index), status, err
		}
		if _, err := p.Wait(ctx, ChangeEvent); err != nil {
			return nil, nil, err
		}
	}
}

// Status returns the attributes of the file.
func (p *Port) Status(ctx context.Context) (*api.PortStatus, error) {
	status, err := p.session.rpc.GetPort(ctx, &api.PortHandle{Port: p.number})
	if err != nil {
		return nil, err
	}
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	status.LastSubfile = uint32(p.last) // the daemon's runs ahead of the program
	return status, nil
}

// Close closes every subfile, as Subfile.Close does. If that fails for some, the
// error is ErrSomeSubfiles. They can be opened again.
func (p *Port) Close(ctx context.Context) error {
	return p.close(ctx, 0, api.CloseOption_CLOSE_OPTION_WAIT)
}

// StartClose is Close with DONTWAIT.
func (p *Port) StartClose(ctx context.Context) error {
	return p.close(ctx, 0, api.CloseOption_CLOSE_OPTION_DONT_WAIT)
}

func (p *Port) close(ctx context.Context, index int, option api.CloseOption) error {
	if !p.detach(index, p.sole) {
		return errPortReleased
	}
	if p.sole {
		defer p.session.release(p.number)
	}
	request := &api.ClosePortRequest{Port: p.number, Subfile: uint32(index), Option: option}
	err := outcomeError(p.session.rpc.Close(ctx, request))
	if err != nil && errors.Is(err, ctx.Err()) {
		p.abort(index)
	}
	return err
}

func (p *Port) abort(index int) {
	ctx, cancel := promptly()
	defer cancel()
	// This fails only when the port or the daemon is gone, and the dialog with it.
	_, _ = p.session.rpc.Close(ctx, &api.ClosePortRequest{Port: p.number, Subfile: uint32(index), Option: api.CloseOption_CLOSE_OPTION_ABORT})
}

// detach ends the lane of one subfile or of all, and reports whether the port
// was still held. With last, no subfile gets a lane again.
func (p *Port) detach(index int, last bool) bool {
	p.session.mu.Lock()
	defer p.session.mu.Unlock()
	if p.released {
		return false
	}
	subfiles := p.subfiles
	if index > 0 {
		subfiles = subfiles[index-1 : index]
	}
	for i := range subfiles {
		f := &subfiles[i]
		if f.byteStream {
			_, _ = f.attach() // the daemon learns of a byte stream through its lane
		}
		if f.lane != nil {
			f.lane.detach(errSubfileClosed)
		}
		f.noBuffer = false
	}
	p.released = last
	return true
}

// Release gives up the file. Subfiles that are open are aborted, and those that
// are closing go on to deliver what was written. It is harmless to call it again.
func (p *Port) Release() {
	if p.detach(0, true) {
		ctx, cancel := promptly()
		defer cancel()
		_, _ = p.session.rpc.Release(ctx, &api.PortHandle{Port: p.number}) // as in abort
	}
}
