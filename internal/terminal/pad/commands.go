package pad

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/terminal/pad/assembly"
	"github.com/openbna/bna/internal/terminal/pad/x28"
	"github.com/openbna/bna/internal/wire/x29"
)

var (
	errNoCall  = errors.New("there is no call in progress")
	errEngaged = errors.New("a call is in progress; CLR ends it")
)

func (s *session) execute(c x28.Command) {
	if c.Verb == x28.Send && c.Text == "" {
		c.Verb = x28.Resume
	}
	if s.Guest && c.Verb.NeedsUser() {
		s.fail(fmt.Errorf("this PAD has no %s command; bnactl pad has", c.Verb))
		return
	}
	if c.Returns() {
		s.resume()
	}
	if err := s.dispatch(c); err != nil {
		s.fail(err)
	}
}

func (s *session) dispatch(c x28.Command) error {
	switch m := s.machine; c.Verb {
	case x28.Call, x28.Listen:
		return s.place(c)
	case x28.Clr, x28.Clear, x28.Exit:
		return s.hangUp(c.Verb)
	case x28.Stat:
		s.say(map[bool]string{false: "FREE", true: "ENGAGED"}[s.call != nil])
	case x28.Status:
		s.status()
	case x28.Read:
		s.say("PAR " + x29.List(m.Parameters.Read(c.Parameters)))
	case x28.SetAndRead:
		s.say("PAR " + x29.List(m.Set(c.Parameters)))
	case x28.Set:
		if refused := slices.DeleteFunc(m.Set(c.Parameters), func(p x29.Parameter) bool { return !p.Refused() }); len(refused) > 0 {
			return SyntaxError{errors.New("PAR " + x29.List(refused))}
		}
	case x28.Profile:
		m.Load(c.Profile)
	case x28.SetNamed:
		return s.change(c.Changes)
	case x28.Show:
		s.show(c.Settings)
	case x28.Help:
		lines, err := x28.Describe(c.Text, s.Guest)
		if err != nil {
			return SyntaxError{err}
		}
		s.say(lines...)
	case x28.Fix:
		// The end of the input enters whatever is on the line, so a line with FC would run for ever.
		if !s.scripted() && !s.input.exhausted() {
			s.line = slices.Clone(s.previous)
		}
	case x28.Resume:
	case x28.Send, x28.Obey, x28.Receive, x28.Log, x28.Out, x28.Volume, x28.Env:
		return s.useFile(c)
	default:
		return s.useCall(c)
	}
	return nil
}

func (s *session) place(c x28.Command) error {
	address := cmp.Or(c.Selection.Address, s.address)
	switch {
	case s.call != nil:
		return errEngaged
	case c.Verb == x28.Listen:
		options := client.CallListenOptions{ReverseCharging: c.Selection.Options.ReverseCharging}
		s.connect(true, func(ctx context.Context) (Call, error) { return s.Network.Answer(ctx, c.Text, options) })
	case address == "" && c.Selection.Options.Group == nil:
		return SyntaxError{errors.New("CALL needs an address")}
	default:
		s.address = address
		s.connect(false, func(ctx context.Context) (Call, error) { return s.Network.Place(ctx, address, c.Selection.Options) })
	}
	return nil
}

func (s *session) hangUp(verb x28.Verb) error {
	wasEngaged := s.engaged
	s.engaged = false
	s.enterCommands()
	switch {
	case s.call != nil:
		if s.clear(verb == x28.Clear); verb == x28.Exit {
			s.pending = []x28.Command{{Verb: x28.Exit}} // again, once the call has ended
		}
	case verb == x28.Exit:
		s.end(s.failure)
	case !wasEngaged: // a script cannot know that the other end was first
		return errNoCall
	}
	return nil
}

func (s *session) useCall(c x28.Command) error {
	if s.call == nil {
		return errNoCall
	}
	switch c.Verb {
	case x28.Break:
		s.machine.Break()
	case x28.Interrupt:
		s.call.interrupt(1) // 0 stands for the break key
	case x28.Reset:
		s.machine.WasReset()
		s.perform(assembly.Action{Kind: assembly.Reset})
	case x28.Invite:
		s.perform(assembly.Action{Kind: assembly.SendMessage, Data: x29.Message{Code: x29.InvitationToClear}.Append(nil)})
	case x28.RemoteRead:
		s.machine.Ask(x29.Message{Code: x29.Read, Parameters: c.Parameters})
	case x28.RemoteSet:
		s.machine.Ask(x29.Message{Code: x29.SetAndRead, Parameters: c.Parameters})
	}
	return nil
}

func (s *session) status() {
	if s.call == nil {
		s.say(append([]string{"THERE IS NO CALL IN PROGRESS"}, s.lastEnding...)...)
	} else {
		s.say(append([]string{"CALL IN PROGRESS"}, s.call.figuresFor(s.address)...)...)
	}
}

func (s *session) change(changes []x28.Change) error {
	for _, change := range changes {
		switch {
		case change.Name == x28.AddressSetting && s.call != nil:
			return errEngaged
		case change.Name == x28.AddressSetting:
			s.address = change.Text
		default:
			s.prompt = cmp.Or(change.Text, s.prompt)
			s.machine.Set([]x29.Parameter{change.Apply(&s.machine.Parameters)})
		}
	}
	return nil
}

func (s *session) show(settings []x28.Setting) {
	for _, setting := range settings {
		value := setting.Show(&s.machine.Parameters)
		switch setting.Name {
		case x28.AddressSetting:
			value = cmp.Or(s.address, value)
		case x28.PromptSetting:
			value += ` "` + s.prompt + `"`
		}
		s.say(fmt.Sprintf("%-9s %s", setting.Name, value))
	}
}
