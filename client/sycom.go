package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"google.golang.org/grpc"

	"github.com/openbna/bna/api"
)

// maxSycomDeck leaves room in one gRPC message.
const maxSycomDeck = 3 << 20

// SycomOptions describe a console of a SYCOM station. Every field is optional.
type SycomOptions struct {
	// Show is given each notice, and the output of a connected program or of a job. It is
	// called by one goroutine, and the console waits for it.
	Show func(*api.SycomOutput)
	// Confirm answers the question that RESTART asks before it aborts requests. Without it the answer is no.
	Confirm func(question string) bool
	// Cards returns the deck that a READ names.
	Cards func(name string) ([]byte, error)
	// Person says that the commands are a person's, so that PROGRAM OFF does not bar them.
	Person bool
	// Attended makes CONNECT return at once while the station is offline, and an operator's
	// message fail. Otherwise both wait for the line.
	Attended bool
}

// Sycom is a console of a SYCOM station, which takes the SYCOM manual's commands. It is not
// safe for concurrent use, and lasts until Close or the end of its context.
type Sycom struct {
	// Greeting tells the state that the station was in.
	Greeting string

	stream  grpc.BidiStreamingClient[api.SycomInput, api.SycomOutput]
	options SycomOptions
	cancel  context.CancelFunc
	finals  chan *api.SycomOutput
	done    chan struct{}
	err     error // set before done is closed
}

// OpenSycom signs on to a station of TYPE=SYCOM.
func (c *Client) OpenSycom(ctx context.Context, station string, options SycomOptions) (*Sycom, error) {
	ctx, cancel := context.WithCancel(ctx)
	stream, err := api.NewSycomClient(c.conn).Console(ctx)
	if err != nil {
		cancel()
		return nil, c.hostError(err)
	}
	s := &Sycom{stream: stream, options: options, cancel: cancel, finals: make(chan *api.SycomOutput, 1), done: make(chan struct{})}
	go s.listen(ctx, c)
	signOn := &api.SycomSignOn{Station: station, Person: options.Person, Attended: options.Attended}
	if s.Greeting, err = s.enter(&api.SycomInput{Kind: &api.SycomInput_SignOn{SignOn: signOn}}); err != nil {
		cancel()
		return nil, err
	}
	return s, nil
}

func (s *Sycom) listen(ctx context.Context, c *Client) {
	defer close(s.done)
	for {
		output, err := s.stream.Recv()
		switch {
		case errors.Is(err, io.EOF):
			s.err = io.EOF
			return
		case err != nil && ctx.Err() != nil:
			s.err = ctx.Err()
			return
		case err != nil:
			s.err = c.hostError(err)
			return
		case output.GetKind() <= api.SycomOutputKind_SYCOM_OUTPUT_KIND_CARDS:
			select {
			case s.finals <- output:
			case <-ctx.Done():
			}
		case s.options.Show != nil:
			s.options.Show(output)
		}
	}
}

// Command enters a command, such as "PUT DATA/report", and returns its reply. One that is
// refused gives ErrRefused, and any command after BYE io.EOF.
func (s *Sycom) Command(text string) (string, error) {
	return s.enter(&api.SycomInput{Kind: &api.SycomInput_Command{Command: text}})
}

// Enter enters a line as it is typed. It is a command if it begins with the signal character.
// Otherwise it goes to the connected program, or from an operator to the other system's.
func (s *Sycom) Enter(line string) (string, error) {
	return s.enter(&api.SycomInput{Kind: &api.SycomInput_Line{Line: line}})
}

// Wait returns when the requests that this console queued have finished or are held, and its
// connected program has ended. It gives ErrRefused unless all succeeded.
func (s *Sycom) Wait() error {
	_, err := s.enter(&api.SycomInput{Kind: &api.SycomInput_Wait{Wait: true}})
	return err
}

func (s *Sycom) enter(input *api.SycomInput) (string, error) {
	entered := input.GetLine() + input.GetCommand()
	if strings.ToValidUTF8(entered, "") != entered {
		return "", &wordedError{ErrRefused, "the line is not UTF-8 text"}
	}
	var unreadable error
	for {
		_ = s.stream.Send(input) // listen learns why it failed
		output, err := s.final()
		text := string(output.GetText())
		switch output.GetKind() {
		case api.SycomOutputKind_SYCOM_OUTPUT_KIND_QUESTION:
			input = &api.SycomInput{Kind: &api.SycomInput_Confirmed{Confirmed: s.options.Confirm != nil && s.options.Confirm(text)}}
		case api.SycomOutputKind_SYCOM_OUTPUT_KIND_CARDS:
			input, unreadable = s.cards(text, entered)
		case api.SycomOutputKind_SYCOM_OUTPUT_KIND_ERROR:
			if unreadable != nil {
				text = unreadable.Error()
			}
			// The last line is the failure, and those before it are what was done.
			cut := strings.LastIndex(text, "\n")
			return text[:max(cut, 0)], &wordedError{ErrRefused, text[cut+1:]}
		default:
			return text, err
		}
	}
}

func (s *Sycom) final() (*api.SycomOutput, error) {
	select {
	case output := <-s.finals:
		return output, nil
	case <-s.done:
		if len(s.finals) > 0 {
			return <-s.finals, nil
		}
		return nil, s.err
	}
}

// cards gives the daemon no file but the one that the user named.
func (s *Sycom) cards(name, entered string) (*api.SycomInput, error) {
	if named := strings.Fields(entered); s.options.Cards == nil || !slices.Contains(named, name) && name != "RJE/CARDS" {
		return new(api.SycomInput), errors.New("this console has no card reader for that file; write READ PACK/title DISK")
	}
	cards, err := s.options.Cards(name)
	if err == nil && len(cards) > maxSycomDeck {
		err = fmt.Errorf("%s: READ takes a deck of at most %d MiB; 'bnactl queue start' takes more", name, maxSycomDeck>>20)
	}
	if err != nil {
		return new(api.SycomInput), err
	}
	return &api.SycomInput{Kind: &api.SycomInput_Cards{Cards: cards}}, nil
}

// Done is closed when the console has ended: at BYE, or with its station or its daemon.
func (s *Sycom) Done() <-chan struct{} { return s.done }

// Close signs off, after any connected program has taken what was typed. Queued requests go on.
func (s *Sycom) Close() error {
	defer s.cancel()
	_ = s.stream.CloseSend() // listen learns why it failed
	if <-s.done; !errors.Is(s.err, io.EOF) {
		return s.err
	}
	return nil
}
