package sycom

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/password"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire/sycom"
)

// These are the commands for a console's own session.

var errConnectAborted = errors.New("the CONNECT was aborted")

// connect waits for its answer if the station is online or the console unattended, and is otherwise scheduled.
func (c *console) connect(program string) (string, error) {
	if strings.Contains(program, " ") {
		return "", errSyntax
	}
	st := c.st
	ctx, cancel := context.WithCancelCause(c.ctx)
	var request sycom.Control
	var busy, waits bool
	st.locked(func() {
		if busy = c.terminal != nil || c.connecting != nil; busy {
			return
		}
		c.connecting, waits, request = cancel, st.onlineLocked() || !c.signOn.GetAttended(), onBehalfOf(sycom.Control{Title: program}, c.id, c.logOn)
		if st.mode == standby && c.isOperator() {
			st.setModeLocked(seeking)
		}
	})
	if busy {
		cancel(nil)
		return "", fmt.Errorf("this console is connected already; %cDISCONNECT ends that", c.signal)
	}
	refused := make(chan error, 1)
	c.start(func() bool {
		defer cancel(nil)
		t, err := c.dial(ctx, request)
		if err == nil {
			c.notice(fmt.Sprintf("CONNECT COMPLETED %s %s", t.address.Reversed(), t.address))
		} else if !waits {
			c.notice("CONNECT FAILED: " + err.Error())
		}
		if refused <- err; err != nil {
			return waits || errors.Is(err, errConnectAborted) // then the user has been told
		}
		return c.show(t)
	})
	if !waits {
		return "CONNECT SCHEDULED", nil
	}
	return "", <-refused
}

func (c *console) dial(ctx context.Context, request sycom.Control) (t *terminal, err error) {
	defer c.st.want()()
	s, err := c.st.awaitSession(ctx, func(cause string) { c.notice("WAITING: " + cause) })
	if err == nil {
		t, err = s.connect(ctx, request)
	}
	c.st.locked(func() {
		c.terminal, c.connecting, c.lost = t, nil, t == nil && (c.lost || !errors.Is(err, errConnectAborted))
	})
	return t, err
}

// show passes a program's output on until it disconnects, and reports whether that was in order.
func (c *console) show(t *terminal) bool {
	message, err := t.read(c.ctx)
	for err == nil {
		if err = c.sendBytes(api.SycomOutputKind_SYCOM_OUTPUT_KIND_TERMINAL, message); err == nil {
			message, err = t.read(c.ctx)
		}
	}
	t.abandon(nil)
	if errors.Is(err, io.EOF) {
		c.notice("DISCONNECTED")
	} else {
		c.notice("DISCONNECTED: " + err.Error())
	}
	c.st.locked(func() {
		c.terminal, c.lost = nil, true
		c.st.changeLocked()
	})
	return errors.Is(err, io.EOF)
}

// disconnect ends the console's connection once its program has taken what was typed. It
// reports whether there was one.
func (c *console) disconnect() (was bool) {
	var t *terminal
	c.st.locked(func() {
		if t, was, c.lost = c.terminal, c.terminal != nil || c.connecting != nil, false; c.connecting != nil {
			c.connecting(errConnectAborted)
		}
	})
	if t != nil {
		t.close(nil)
		_ = c.st.await(c.ctx, func() bool { return c.terminal != t }) // a console that has ended needs no more
		c.st.locked(func() { c.lost = false })
	}
	return was
}

func (c *console) disconnectCommand() (string, error) {
	var lost bool
	c.st.locked(func() { lost = c.lost })
	if !c.disconnect() && !lost {
		return "", errors.New("this console is not connected")
	}
	return "", nil
}

func (c *console) bye() (string, error) {
	c.disconnect()
	return c.id.Usercode + " SIGNED OFF", errBye
}

func parseLogOn(text string) (*hostpb.LogOn, error) {
	usercode, secret, _ := strings.Cut(text, "/")
	if err := config.CheckUsercode(usercode); err != nil {
		return nil, err
	} else if secret == "" {
		return nil, errors.New("a user of the other system needs a password, as in US=ANN/secret; with none you go as yourself")
	} else if len(secret) > password.MaxLength {
		return nil, fmt.Errorf("a password has at most %d bytes", password.MaxLength)
	}
	return &hostpb.LogOn{Usercode: strings.ToUpper(usercode), Password: secret}, nil
}

// user sets the log-on of later commands. As in the manual, it is checked only when it is used.
func (c *console) user(operands string) (reply string, err error) {
	var logOn *hostpb.LogOn
	if text := strings.TrimSpace(strings.TrimPrefix(operands, "=")); text == "" {
		c.disconnect()
		reply = "LOGGED OFF; YOU GO AS " + c.id.Usercode
	} else if logOn, err = parseLogOn(text); err != nil {
		return "", err
	} else {
		reply = "USER " + logOn.GetUsercode() + " LOGGED ON TO SYCOM"
	}
	c.st.locked(func() { c.logOn = logOn })
	return reply, nil
}

func (c *console) setSignal(operands string) (string, error) {
	if signal, size := utf8.DecodeRuneInString(operands); operands != "" {
		if size != len(operands) || !unicode.IsPunct(signal) && !unicode.IsSymbol(signal) {
			return "", errors.New("the signal character is one sign, such as @")
		}
		c.signal = signal
	}
	return "SIGNAL = " + string(c.signal), nil
}
