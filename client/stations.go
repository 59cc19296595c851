package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
)

// stationWindow is how many outputs may wait for one station before Send does.
const stationWindow = 64

// StationOptions are those of AttachStations.
type StationOptions struct {
	// Raw gives inputs as EBCDIC in Raw, in place of Text.
	Raw bool
	// LogOn, if set, admits the program as that user of the host.
	LogOn *LogOn
}

// Stations is a program's end of the stations of an NDL line, with which it exchanges
// messages. It is safe for concurrent use, and lasts until Close or the end of its context.
//
// A method that takes a station's name takes "" if there is only one.
type Stations struct {
	call    *taskStream
	names   []string
	windows map[string]chan struct{} // each has a place for an output that awaits its result
	arrived chan struct{}
	done    chan struct{}
	err     error // set before done is closed

	mu      sync.Mutex
	inputs  []*hostpb.StationInput // no more than the host's queues hold, since it keeps them until Receive
	pending map[uint64]*exchange
	number  uint64
}

// exchange is a request that awaits its answer.
type exchange struct {
	answered chan struct{}
	response *hostpb.StationResponse
	window   chan struct{}
	// recalled gathers the messages that a recall of that station returns.
	recalls  string
	recalled []*hostpb.StationOutput
}

// AttachStations takes a STATION of a host's NDL source, or all those of a FILE. If another
// program has one of them it gives ErrBusy.
func (c *Client) AttachStations(ctx context.Context, host, name string, options StationOptions) (*Stations, error) {
	attach := &hostpb.TaskRequest{Kind: &hostpb.TaskRequest_AttachStations{AttachStations: &hostpb.AttachStations{Name: name, Raw: options.Raw}}}
	call, first, err := c.beginTaskStream(ctx, api.TasksClient.Terminal, destination(host, options.LogOn), attach)
	if fault.Code(err) == fault.Unsupported {
		err = fmt.Errorf("the host's release has no NDL stations: %w", err)
	}
	if err != nil {
		return nil, err
	}
	s := &Stations{call: call, names: first.GetStations(), windows: map[string]chan struct{}{},
		arrived: make(chan struct{}, 1), done: make(chan struct{}), pending: map[uint64]*exchange{}}
	for _, name := range s.names {
		s.windows[name] = make(chan struct{}, stationWindow)
	}
	go s.listen()
	return s, nil
}

// Names lists the stations.
func (s *Stations) Names() []string { return slices.Clone(s.names) }

func (s *Stations) listen() {
	defer s.call.cancel(nil)
	defer close(s.done)
	for {
		response, err := s.call.receive()
		if s.err = err; err != nil {
			return
		}
		s.dispatch(response.GetStation())
	}
}

func (s *Stations) dispatch(response *hostpb.StationResponse) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if input := response.GetInput(); input != nil {
		s.inputs = append(s.inputs, input)
		s.announce()
		return
	}
	if output := response.GetResult().GetOutput(); output != nil {
		// Requests are answered in order, so it belongs to the station's oldest recall.
		var oldest uint64
		for number, e := range s.pending {
			if e.recalls == response.GetStation() && (oldest == 0 || number < oldest) {
				oldest = number
			}
		}
		if e := s.pending[oldest]; e != nil {
			e.recalled = append(e.recalled, output)
		}
	}
	if e := s.pending[response.GetNumber()]; e != nil {
		delete(s.pending, response.GetNumber())
		if e.response = response; e.window != nil {
			<-e.window
		}
		close(e.answered)
	}
}

func (s *Stations) announce() {
	select {
	case s.arrived <- struct{}{}:
	default:
	}
}

// Receive waits for the next message of any of the stations, or for a notice: see its Kind.
// What a program has not received when it leaves goes to the next one that attaches.
func (s *Stations) Receive(ctx context.Context) (*hostpb.StationInput, error) {
	for {
		select {
		case <-s.done:
			return nil, s.err
		default:
		}
		if input := s.takeInput(); input != nil {
			_ = s.post(&hostpb.StationRequest{Station: input.GetStation(), Kind: &hostpb.StationRequest_Confirm{Confirm: input.GetSerial()}}) // the next call says why
			return input, nil
		}
		select {
		case <-s.arrived:
		case <-s.done:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (s *Stations) takeInput() (input *hostpb.StationInput) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.inputs) > 0 {
		if input, s.inputs = s.inputs[0], s.inputs[1:]; len(s.inputs) > 0 {
			s.announce()
		}
	}
	return input
}

func (s *Stations) post(request *hostpb.StationRequest) error {
	return s.call.send(&hostpb.TaskRequest{Kind: &hostpb.TaskRequest_Station{Station: request}})
}

func (s *Stations) resolve(station string) (string, error) {
	if station == "" && len(s.names) == 1 {
		return s.names[0], nil
	}
	if name := strings.ToUpper(station); s.windows[name] != nil {
		return name, nil
	}
	return "", fmt.Errorf("%w: %q is not one of the attached stations", ErrInvalid, station)
}

func (s *Stations) begin(request *hostpb.StationRequest, e *exchange) error {
	e.answered = make(chan struct{})
	s.mu.Lock()
	s.number++
	request.Number, s.pending[s.number] = s.number, e
	s.mu.Unlock()
	if s.post(request) != nil {
		<-s.done
		return s.ended()
	}
	return nil
}

// ended returns why the stations have gone, once done is closed.
func (s *Stations) ended() error {
	if errors.Is(s.err, io.EOF) {
		return io.ErrClosedPipe
	}
	return s.err
}

func (s *Stations) await(ctx context.Context, e *exchange) error {
	select {
	case <-e.answered:
	case <-s.done:
	case <-ctx.Done():
	}
	select {
	case <-e.answered:
	case <-s.done:
		if e.response == nil {
			return s.ended()
		}
	default:
		return context.Cause(ctx)
	}
	for _, refusal := range []*hostpb.Error{e.response.GetError(), e.response.GetResult().GetError()} {
		if refusal != nil {
			if refusal.GetCode() == fault.Invalid {
				return &wordedError{ErrInvalid, refusal.GetText()}
			}
			return asServiceError(fault.Decode(refusal))
		}
	}
	return nil
}

// StationDelivery is an output on its way to a station.
type StationDelivery struct {
	// Number is what an input that answers it has in ReplyTo.
	Number   uint64
	stations *Stations
	exchange *exchange
}

// Wait returns the output's result once it has been sent, recalled or purged. While its
// station is not ready it stays queued. An output that was refused gives an error.
func (d *StationDelivery) Wait(ctx context.Context) (*hostpb.StationResult, error) {
	if err := d.stations.await(ctx, d.exchange); err != nil {
		return nil, err
	}
	return d.exchange.response.GetResult(), nil
}

// Send queues a message for a station. It waits only while 64 others are queued for that one.
func (s *Stations) Send(ctx context.Context, station string, output *hostpb.StationOutput) (*StationDelivery, error) {
	name, err := s.resolve(station)
	if err != nil {
		return nil, err
	}
	// One that would not fit a request, or could not be encoded, would end the conversation.
	if size := len(output.GetText()) + len(output.GetRaw()) + len(output.GetTallies()); output == nil || size > taskPiece {
		return nil, fmt.Errorf("%w: an output must be given, and %d bytes are more than any station takes", ErrInvalid, size)
	}
	if !utf8.ValidString(output.GetText()) {
		return nil, fmt.Errorf("%w: the text is not UTF-8", ErrInvalid)
	}
	e, request := &exchange{window: s.windows[name]}, &hostpb.StationRequest{Station: name, Kind: &hostpb.StationRequest_Output{Output: output}}
	select {
	case e.window <- struct{}{}:
	case <-s.done:
		return nil, s.ended()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	if err := s.begin(request, e); err != nil {
		return nil, err
	}
	return &StationDelivery{Number: request.GetNumber(), stations: s, exchange: e}, nil
}

// SendText is Send for a line of text.
func (s *Stations) SendText(ctx context.Context, station, text string) (*StationDelivery, error) {
	return s.Send(ctx, station, &hostpb.StationOutput{Content: &hostpb.StationOutput_Text{Text: text}})
}

func (s *Stations) ask(ctx context.Context, station string, request *hostpb.StationRequest) (e *exchange, err error) {
	if request.Station, err = s.resolve(station); err != nil {
		return nil, err
	}
	if e = new(exchange); request.GetRecall() {
		e.recalls = request.GetStation()
	}
	if err = s.begin(request, e); err == nil {
		err = s.await(ctx, e)
	}
	return e, err
}

// Acknowledge lets the line tell the terminal that a message marked ToAcknowledge has
// arrived. If it fails the terminal was not told, and will send the message again.
func (s *Stations) Acknowledge(ctx context.Context, input *hostpb.StationInput) error {
	_, err := s.ask(ctx, input.GetStation(), &hostpb.StationRequest{Kind: &hostpb.StationRequest_Acknowledge{Acknowledge: input.GetSerial()}})
	return err
}

// Status returns a station's attributes and its state.
func (s *Stations) Status(ctx context.Context, station string) (*hostpb.StationStatus, error) {
	return s.Set(ctx, station, new(hostpb.StationAttributes))
}

// Set changes the attributes that are present, until the program leaves.
func (s *Stations) Set(ctx context.Context, station string, attributes *hostpb.StationAttributes) (*hostpb.StationStatus, error) {
	e, err := s.ask(ctx, station, &hostpb.StationRequest{Kind: &hostpb.StationRequest_Set{Set: attributes}})
	if err != nil {
		return nil, err
	}
	return e.response.GetStatus(), nil
}

// Recall takes back the messages that wait for a station, and returns them. One that is on
// the line at this moment is left.
func (s *Stations) Recall(ctx context.Context, station string) ([]*hostpb.StationOutput, error) {
	e, err := s.ask(ctx, station, &hostpb.StationRequest{Kind: &hostpb.StationRequest_Recall{Recall: true}})
	if err != nil {
		return nil, err
	}
	return e.recalled, nil
}

// Purge is Recall, but discards the messages.
func (s *Stations) Purge(ctx context.Context, station string) error {
	_, err := s.ask(ctx, station, &hostpb.StationRequest{Kind: &hostpb.StationRequest_Purge{Purge: true}})
	return err
}

// Close lets the stations go. Messages that wait for them are still sent.
func (s *Stations) Close() error {
	_ = s.call.endData() // if it has ended already, err says how
	if <-s.done; errors.Is(s.err, io.EOF) {
		return nil
	}
	return s.err
}
