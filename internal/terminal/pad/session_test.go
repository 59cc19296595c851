package pad

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/wire/x3"
)

// rig is a session in virtual time, with its terminal and the other end. Address
// 1 answers, 2 is busy and 3 is silent.
type rig struct {
	t        *testing.T
	keys     *io.PipeWriter
	arrivals chan arrival
	result   chan error
	stalled  chan struct{} // if set, Send and Flush wait for it

	mu     sync.Mutex
	screen bytes.Buffer
	wire   []string
}

func start(t *testing.T, terminal bool) *rig {
	keyboard, keys := io.Pipe()
	r := &rig{t: t, keys: keys, arrivals: make(chan arrival, 16), result: make(chan error, 1)}
	parameters, _ := x3.Profile(x3.DefaultProfile)
	go func() {
		r.result <- Run(t.Context(), Options{Network: r, Input: keyboard, Output: r, Signals: r, Terminal: terminal, Parameters: parameters, Linger: 2 * time.Second})
	}()
	t.Cleanup(func() { keyboard.Close() })
	return r
}

func (r *rig) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.screen.Write(b)
}

func (r *rig) note(event string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wire = append(r.wire, event)
	return nil
}

func (r *rig) Place(ctx context.Context, address string, _ client.CallOptions) (Call, error) {
	switch address {
	case "2":
		return nil, &client.ClearError{Cause: client.CauseNumberBusy}
	case "3":
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return r, nil
}

func (r *rig) Answer(context.Context, string, client.CallListenOptions) (Call, error) { return r, nil }
func (*rig) Info() client.CallInfo                                                    { return client.CallInfo{Calling: "99", SendSize: 128} }
func (r *rig) Interrupt(context.Context, []byte) error                                { return r.note("INTERRUPT") }
func (r *rig) Reset(context.Context, uint8) error                                     { return r.note("RESET") }
func (r *rig) Clear(uint8, []byte) error                                              { return r.note("CLEAR") }

func (r *rig) Flush(ctx context.Context) error {
	if r.stalled != nil {
		select {
		case <-r.stalled:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (r *rig) Send(ctx context.Context, data client.CallData) error {
	if err := r.Flush(ctx); err != nil {
		return err
	}
	if data.Qualified {
		return r.note("q" + string(data.Bytes))
	}
	return r.note(string(data.Bytes))
}

func (r *rig) ReceivePacket(ctx context.Context) (client.CallData, error) {
	select {
	case a := <-r.arrivals:
		return a.CallData, a.err
	case <-ctx.Done():
		return client.CallData{}, ctx.Err()
	}
}

func (r *rig) press(keys string) {
	_, _ = io.WriteString(r.keys, keys)
	synctest.Wait()
}

func (r *rig) arrive(data string, qualified bool, err error) {
	r.arrivals <- arrival{client.CallData{Bytes: []byte(data), Qualified: qualified}, err}
	synctest.Wait()
}

// sent checks what has gone to the network since it was last called.
func (r *rig) sent(want ...string) {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(r.wire, want) {
		r.t.Fatalf("sent %q; want %q\nscreen: %q", r.wire, want, &r.screen)
	}
	r.wire = nil
}

// shows checks the screen since it was last called, and returns it.
func (r *rig) shows(want ...string) string {
	r.t.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	screen := r.screen.String()
	for _, text := range want {
		if !strings.Contains(screen, text) {
			r.t.Fatalf("no %q in %q", text, screen)
		}
	}
	r.screen.Reset()
	return screen
}

func (r *rig) finish() error {
	r.keys.Close()
	return <-r.result
}

func write(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTerminalSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, true)
		r.press("stat\rcall 1Psecret\r")
		if screen := r.shows("} stat\r\nFREE\r\n} call 1P\r\nCOM\r\n"); strings.Contains(screen, "secret") {
			t.Errorf("the password is in %q", screen)
		}
		r.press("hi\r\x10\x10\r\x10par? 2,30\rback\r\x10set? 2:0,11:1\r\x10int\r")
		r.shows("PAR 2:1, 30:INV (no such parameter)\r\nback", "PAR 2:0, 11:INV (read only)")
		r.press("\x10rpar? 2\r")
		r.arrive("\x00\x02\x01", true, nil)
		r.arrive("", false, &client.ResetError{Cause: 7})
		r.shows("RPAR 2:1", "RESET NC C:7 D:0 - network congestion")
		time.Sleep(61 * time.Second)
		r.press("\x10show echo\rstatus\rclear\r")
		r.shows("ECHO      OFF\r\n} status", "CALL IN PROGRESS\r\nADDRESS 1\r\n4 PACKETS SENT\r\n1 PACKETS RECEIVED\r\n0:01:01", "CLR CONF\r\nADDRESS 1")
		r.press("stax\rfc\r\x7ft\r2\r")
		r.shows("ERR \"stax\"", "} stax\b \bt\r\nFREE", "CLR OCC C:1 D:0 - number busy")
		time.Sleep(time.Second)
		r.press("3\r")
		r.press("\x03listen 4\r")
		r.shows("CLR CONF", "COM from 99")
		r.press("\x10exit\r")
		if err := <-r.result; err != nil {
			t.Error(err)
		}
	})
}

func TestTimers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, false)
		r.press("set 4:20,15:0; 1\na")
		time.Sleep(999 * time.Millisecond)
		r.press("b")
		time.Sleep(999 * time.Millisecond)
		r.sent()
		time.Sleep(time.Millisecond)
		r.sent("ab")

		r.press("c")
		r.keys.Close()
		r.sent("c")
		time.Sleep(1999 * time.Millisecond)
		r.arrive("late", false, nil)
		time.Sleep(1999 * time.Millisecond)
		r.sent()
		time.Sleep(time.Millisecond)
		r.sent("CLEAR")
		if err := <-r.result; err != nil {
			t.Error(err)
		}
	})
}

func TestAStalledCallCanBeBrokenAndCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, true)
		r.stalled = make(chan struct{})
		r.press("1\rstuck\r\x10break\r")
		r.sent("INTERRUPT")
		r.press("\x10clr\r")
		time.Sleep(clearTimeout - 1)
		r.sent()
		time.Sleep(time.Nanosecond)
		r.sent("CLEAR")
	})
}

func TestAScriptLosesNothingToASlowCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := start(t, false)
		r.stalled = make(chan struct{})
		time.AfterFunc(time.Hour, func() { close(r.stalled) })
		began := time.Now()
		r.press("1\r\n" + strings.Repeat("line\r\n", 5000) + "\x10break\n\x10clr")
		if err := r.finish(); err != nil || time.Since(began) != time.Hour {
			t.Errorf("%v after %v", err, time.Since(began))
		}
		r.sent(append(slices.Repeat([]string{"line\r"}, 5000), "INTERRUPT", "q\x03\x08\x01", "CLEAR")...)
	})
}

func TestTheOtherEndCannotTurnDataIntoCommands(t *testing.T) {
	for name, trick := range map[string]func(*rig){
		"refusing":        func(r *rig) { r.press("2\n") },
		"clearing":        func(r *rig) { r.press("1\n"); r.arrive("", false, &client.ClearError{}) },
		"inviting":        func(r *rig) { r.press("1\n"); r.arrive("\x01", true, nil) },
		"choosing escape": func(r *rig) { r.press("1\n"); r.arrive("\x02\x01 ", true, nil) },
		"sending escape":  func(r *rig) { r.press("1\n"); r.arrive("\x10", false, nil) },
	} {
		for _, terminal := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r, folder := start(t, terminal), t.TempDir()
					trick(r)
					r.press(" log to " + folder + "/data\r")
					r.press("\x10receive to " + folder + "/command\r")
					_ = r.finish()
					if made, _ := filepath.Glob(folder + "/*"); !slices.Equal(made, []string{folder + "/command"}) {
						t.Errorf("the files made are %q", made)
					}
				})
			})
		}
	}
}

func TestFiles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, folder := start(t, false), t.TempDir()
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(
			"! a script\r\nVolume “" + folder + "”\r\n\r\nlog to log; receive to raw\r\ncall 1\r\nhé")
		r.press("obey " + write(t, wide) + "\n\x10send " + write(t, "a\r\n\r\n\x10b") + "; set send none\nsend " + write(t, "\x00\r\n\xff") + "\n")
		r.sent("hé\r", "a\r", "\r", "\x10b", "\x00\r\n\xff")
		const received = "\x1b[1mwrang\b\b\bong\a\x1b[0m\r\n"
		r.arrive(received, false, nil)
		r.press("out shown; stat; out; clr\n")
		if err := r.finish(); err != nil {
			t.Fatal(err)
		}
		for name, want := range map[string]string{"raw": received, "log": "COM\nwrong\nENGAGED\nCLR CONF\n", "shown": "ENGAGED\n"} {
			if got, _ := os.ReadFile(filepath.Join(folder, name)); string(got) != want {
				t.Errorf("%s holds %q; want %q", name, got, want)
			}
		}
	})
}

func TestAScriptStopsAtItsFirstError(t *testing.T) {
	loop := write(t, "")
	if err := os.WriteFile(loop, []byte("stat\nobey "+loop), 0o600); err != nil {
		t.Fatal(err)
	}
	for script, want := range map[string]string{
		"obey " + loop:                         loop + ":2: no more than 4 OBEY files",
		"stat\nset 2:7":                        "standard input:2: PAR 2:INV (no such value)",
		"obey " + write(t, "a\x01\x00\x00b"):   "not a text file",
		"obey " + loop + ".missing":            "no such file",
		"int":                                  "no call in progress",
		"1; send " + write(t, "ab\x00\x00cde"): "SET SEND NONE",
	} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, false)
			r.press(script + "\nshow speed\n")
			err := r.finish()
			if screen := r.shows(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(screen, "BPS") || strings.Count(screen, "FREE") > MaxObeyDepth {
				t.Errorf("%q: %v, and %q; want %q", script, err, screen, want)
			}
		})
	}
}

func TestTheNetworksClearIsAFailure(t *testing.T) {
	for cause, fails := range map[client.ClearCause]bool{client.CauseDTEOriginated: false, client.CauseOutOfOrder: true} {
		synctest.Test(t, func(t *testing.T) {
			r := start(t, false)
			r.press("1\n")
			r.arrive("", false, &client.ClearError{Cause: cause, UserData: []byte("\x1b[2J")})
			r.shows(`DATA \x1b[2J`)
			if err := r.finish(); errors.Is(err, cause) != fails {
				t.Errorf("%v: %v", cause, err)
			}
		})
	}
}

// unconfirming is a rig whose other end never confirms an interrupt.
type unconfirming struct{ *rig }

func (u unconfirming) Place(context.Context, string, client.CallOptions) (Call, error) { return u, nil }

func (u unconfirming) Interrupt(ctx context.Context, _ []byte) error {
	_ = u.note("INTERRUPT")
	<-ctx.Done()
	return ctx.Err()
}

func TestAnUnconfirmedInterruptHoldsNothingBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		parameters, _ := x3.Profile(x3.DefaultProfile)
		script := strings.NewReader("1\none\n\x10int\ntwo\n\x10reset\nthree\n\x10clr\n")
		began := time.Now()
		err := Run(t.Context(), Options{Network: unconfirming{r}, Input: script, Output: r, Signals: r, Parameters: parameters})
		if r.sent("one\r", "INTERRUPT", "two\r", "RESET", "three\r", "CLEAR"); err != nil || time.Since(began) != interruptTimeout {
			t.Errorf("%v after %v", err, time.Since(began))
		}
	})
}
