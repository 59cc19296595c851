package modem

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/line/serial"
)

// scripted is a modem with DTR and DCD, in virtual time. It is the Port too.
type scripted struct {
	serial.Port
	far net.Conn
	// replies gives what is said to a command that begins with a key. A "|" is a pause of
	// 50 ms. Other commands get OK.
	replies map[string]string

	mu       sync.Mutex
	dcd      bool
	dtr      []bool
	commands []string
	tooSoon  []string // commands that came within V.250's tenth of a second
}

func plugIn(t *testing.T, replies map[string]string) *scripted {
	t.Helper()
	near, far := net.Pipe()
	m := &scripted{Port: serial.Stream(near), far: far, replies: replies}
	done := make(chan struct{})
	go func() {
		defer close(done)
		m.run()
	}()
	t.Cleanup(func() {
		near.Close()
		far.Close()
		<-done
	})
	return m
}

func (m *scripted) run() {
	var spoke time.Time
	for heard := make([]byte, 256); ; {
		n, err := m.far.Read(heard)
		if err != nil {
			return
		}
		command, reply := strings.TrimSpace(string(heard[:n])), "\r\nOK\r\n"
		m.locked(func() {
			if m.commands = append(m.commands, command); time.Since(spoke) < 100*time.Millisecond {
				m.tooSoon = append(m.tooSoon, command)
			}
		})
		for prefix, text := range m.replies {
			if strings.HasPrefix(command, prefix) {
				reply = text
			}
		}
		for i, piece := range strings.Split(reply, "|") {
			if i > 0 {
				time.Sleep(50 * time.Millisecond)
			}
			if piece != "" {
				_, _ = io.WriteString(m.far, piece)
				spoke = time.Now()
			}
		}
	}
}

func (m *scripted) locked(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

func (m *scripted) setDCD(raised bool) { m.locked(func() { m.dcd = raised }) }

func (m *scripted) heard() (commands []string) {
	m.locked(func() { commands = slices.Clone(m.commands) })
	return commands
}

func (m *scripted) Carrier() (raised bool) {
	m.locked(func() { raised = m.dcd })
	return raised
}

func (m *scripted) SetDTR(raised bool) error {
	m.locked(func() { m.dtr, m.dcd = append(m.dtr, raised), m.dcd && raised })
	return nil
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var (
	onDevice = config.Line{Device: "/dev/modem", Modem: true}
	connects = map[string]string{"ATD": "\r\nCONNECT\r\n"}
)

func TestAwkwardModemsConnect(t *testing.T) {
	const connect = "\r\nCONNECT 2400\r\ndata"
	for name, replies := range map[string]map[string]string{
		"two OKs":                {"ATH0": "\r\nOK\r\n|\r\nOK\r\n", "ATD": connect},
		"an OK after the dial":   {"ATD": "|\r\nOK\r\n|" + connect},
		"a stale NO CARRIER":     {"ATX4": "\r\nOK\r\n|\r\nNO CARRIER\r\n", "ATD": connect},
		"no call to hang up":     {"ATH0": "\r\nERROR\r\n", "ATD": connect},
		"a late line feed":       {"ATX4": "\r\nOK\r|\n", "ATD": "\r\nCONNECT\r|\n|data"},
		"no line feed":           {"ATD": "CONNECT\rdata"},
		"echo and progress":      {"ATD": "ATD1\r\r\nRINGING\r\n\r\nCARRIER 2400\r\n" + connect},
		"results in even parity": {"ATD": "\x8d\n\xc3\xcfNN\xc5\xc3\xd4\x8d\ndata"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := plugIn(t, replies)
				call, err := Dial(t.Context(), m, onDevice, "1")
				check(t, err)
				defer call.Close()
				got := make([]byte, 4)
				if _, err := io.ReadFull(call, got); err != nil || string(got) != "data" {
					t.Errorf("the call began with %q, %v", got, err)
				}
				m.locked(func() {
					if len(m.tooSoon) > 0 {
						t.Errorf("no pause came before %q", m.tooSoon)
					}
				})
			})
		})
	}
}

func TestLateOKIsAFailedCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := plugIn(t, map[string]string{"ATD": strings.Repeat("|", 60) + "\r\nOK\r\n"})
		if _, err := Dial(t.Context(), m, onDevice, "1"); err == nil || !strings.Contains(err.Error(), "gave up") {
			t.Errorf("got %v", err)
		}
	})
}

func TestSetUpCanBeReplacedAndAHostDialed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replies := map[string]string{"ATX4": "\r\nERROR\r\n", "ATD": connects["ATD"]}
		if _, err := Dial(t.Context(), plugIn(t, replies), onDevice, "1"); err == nil || !strings.Contains(err.Error(), "MODEMSETUP") {
			t.Errorf("got %v", err)
		}
		m, c := plugIn(t, replies), onDevice
		c.ModemSetup, c.ModemInit = "AT&C1", "ATM0"
		call, err := Dial(t.Context(), m, c, "tango.example:6400")
		check(t, err)
		defer call.Close()
		if want := []string{"ATE0Q0V1", "ATH0", "AT&C1", "ATM0", "ATDTtango.example:6400"}; !slices.Equal(m.heard(), want) {
			t.Errorf("the modem heard %q", m.heard())
		}
	})
}

func TestDCDThatRisesAfterConnectEndsTheCallWhenItFalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := plugIn(t, connects)
		call, err := Dial(t.Context(), m, onDevice, "1")
		check(t, err)
		defer call.Close()
		start, before := time.Now(), m.heard()
		time.AfterFunc(time.Second, func() { m.setDCD(true) })
		time.AfterFunc(time.Minute, func() { m.setDCD(false) })
		check(t, call.SetReadDeadline(start.Add(time.Hour)))
		_, readErr := call.Read(make([]byte, 1))
		_, writeErr := call.Write([]byte("ATD1\r"))
		if took := time.Since(start); took < time.Minute || took > time.Minute+time.Second {
			t.Errorf("the call lasted %v", took)
		}
		if !errors.Is(writeErr, serial.ErrNoCarrier) || !errors.Is(readErr, serial.ErrNoCarrier) || !slices.Equal(before, m.heard()) {
			t.Errorf("got %v and %v, and the modem heard %q", writeErr, readErr, m.heard())
		}
	})
}

func TestDropOfDTRHangsUpWithoutAnEscape(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := plugIn(t, connects)
		call, err := Dial(t.Context(), m, onDevice, "1")
		check(t, err)
		m.setDCD(true)
		before := m.heard()
		call.Close()
		if !slices.Equal(m.dtr, []bool{true, false, true}) || !slices.Equal(before, m.heard()) {
			t.Errorf("DTR went %v, and the modem heard %q", m.dtr, m.heard())
		}
	})
}

func TestModemThatAnswersByItself(t *testing.T) {
	for _, before := range []string{"", ring} {
		synctest.Test(t, func(t *testing.T) {
			m := plugIn(t, nil)
			time.AfterFunc(time.Minute, func() { _, _ = io.WriteString(m.far, before+"\r\nCONNECT\r\n") })
			call, err := Answer(t.Context(), m, onDevice)
			check(t, err)
			defer call.Close()
			if slices.Contains(m.heard(), "ATA") {
				t.Errorf("the modem heard %q", m.heard())
			}
		})
	}
}

// A caller of tcpser is connected while it rings, and ATH0 would drop the call.
func TestOnlyAnOldCallIsHungUpBeforeAnswering(t *testing.T) {
	for _, oldCall := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			m := plugIn(t, map[string]string{"ATH0": "\r\nNO CARRIER\r\n\r\nOK\r\n", "ATA": "\r\nCONNECT 38400\r\n"})
			m.setDCD(oldCall)
			time.AfterFunc(4*time.Second, func() { _, _ = io.WriteString(m.far, ring) })
			call, err := Answer(t.Context(), m, onDevice)
			check(t, err)
			defer call.Close()
			if slices.Contains(m.heard(), "ATH0") != oldCall || !slices.Contains(m.heard(), "ATA") {
				t.Errorf("with DCD %v, the modem heard %q", oldCall, m.heard())
			}
		})
	}
}

func TestNoCarrierEndsACallUnlessDataFollowsIt(t *testing.T) {
	for after, want := range map[string]error{"": serial.ErrNoCarrier, ring: serial.ErrNoCarrier, "data": os.ErrDeadlineExceeded} {
		synctest.Test(t, func(t *testing.T) {
			m := plugIn(t, map[string]string{"ATD": "\r\nCONNECT\r\n|\r\n" + noCarrier + "|" + after})
			call, err := Dial(t.Context(), m, onDevice, "1")
			check(t, err)
			defer call.Close()
			check(t, call.SetReadDeadline(time.Now().Add(time.Second)))
			if _, err := io.ReadAll(call); !errors.Is(err, want) {
				t.Errorf("with %q after it: %v", after, err)
			}
		})
	}
}

func TestNoCarrierInEvenParityEndsACall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := plugIn(t, map[string]string{"ATD": "\r\nCONNECT\r\n|\x8d\nN\xcf\xa0\xc3A\xd2\xd2\xc9\xc5\xd2\x8d\n"})
		call, err := Dial(t.Context(), m, onDevice, "1")
		check(t, err)
		defer call.Close()
		check(t, call.SetReadDeadline(time.Now().Add(time.Second)))
		if _, err := io.ReadAll(call); !errors.Is(err, serial.ErrNoCarrier) {
			t.Error(err)
		}
	})
}

func TestNothingIsWrittenWhileNoCarrierIsInDoubt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := plugIn(t, map[string]string{"ATD": "\r\nCONNECT\r\n|\r\n" + noCarrier})
		call, err := Dial(t.Context(), m, onDevice, "1")
		check(t, err)
		defer call.Close()
		before := m.heard()
		go func() { _, _ = io.ReadAll(call) }()
		time.Sleep(noCarrierSilence / 2)
		if _, err := call.Write([]byte("ATD999\r")); !errors.Is(err, serial.ErrNoCarrier) || !slices.Equal(before, m.heard()) {
			t.Errorf("got %v, and the modem heard %q", err, m.heard())
		}
	})
}

// An NDL line echoes or answers on the goroutine that reads, so nobody else sees the silence.
func TestAWriteInDoubtEndsThoughNobodyReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := plugIn(t, map[string]string{"ATD": "\r\nCONNECT\r\n|" + noCarrier})
		call, err := Dial(t.Context(), m, onDevice, "1")
		check(t, err)
		defer call.Close()
		_, err = io.ReadFull(call, make([]byte, len(noCarrier)))
		check(t, err)
		before, written := m.heard(), make(chan error, 1)
		go func() {
			_, err := call.Write([]byte("echo"))
			written <- err
		}()
		select {
		case err = <-written:
		case <-time.After(time.Minute):
			t.Fatal("the write never ends")
		}
		if !errors.Is(err, serial.ErrNoCarrier) || !slices.Equal(before, m.heard()) {
			t.Errorf("got %v, and the modem heard %q", err, m.heard())
		}
	})
}

// recording is a Port that says what it holds.
type recording struct {
	serial.Port
	*bytes.Reader
}

func (r recording) Read(p []byte) (int, error)    { return r.Reader.Read(p) }
func (recording) SetReadDeadline(time.Time) error { return nil }

func FuzzResults(f *testing.F) {
	f.Add([]byte("ATD1\r\r\nRINGING\r\n\r\nCONNECT 9600\r\n"))
	f.Fuzz(func(t *testing.T, said []byte) {
		m := modem{port: recording{Reader: bytes.NewReader(said)}}
		result, err := m.readResult(endsCallAttempt)
		if len(result) > maxResultLength || (err == nil) != endsCallAttempt(result) {
			t.Errorf("got %q, %v", result, err)
		}
	})
}
