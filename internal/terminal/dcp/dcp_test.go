package dcp

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/internal/terminal/ndl"
	"github.com/openbna/bna/internal/wire"
)

// Most of the DCP's rules are tested as transcripts, in package transcript. These are the
// ones that a transcript cannot state.

// rig is a connected line in virtual time.
type rig struct {
	*Line
	station *Station
	now     time.Time
	last    Output
	sent    []byte
}

func newRig(t testing.TB, receive, transmit, terminal, line string) *rig {
	t.Helper()
	network, diagnostics := ndl.Compile("s", []byte("REQUEST GET: "+receive+" REQUEST PUT: "+transmit+
		" TERMINAL T: CODE = ASC67. MODE = CONTENTION. REQUEST = GET:RECEIVE, PUT:TRANSMIT. "+terminal+" STATION S: TERMINAL = T. LINE L: STATION = S. "+line))
	if network == nil {
		t.Fatal(diagnostics.Errors())
	}
	r := &rig{Line: NewLine(network.Lines[0], Options{}), now: time.Unix(0, 0)}
	r.station = r.stations[0]
	r.station.Attach(Program)
	r.Connect(r.now)
	r.station.Confirm(r.station.serial)
	return r
}

// pass lets time pass, and returns how often the line had to be run.
func (r *rig) pass(d time.Duration) (runs int) {
	for end := r.now.Add(d); ; r.now = r.last.Wake {
		r.last, runs = r.Run(r.now), runs+1
		if r.sent = append(r.sent, r.last.Data...); r.last.Wake.IsZero() || r.last.Wake.After(end) {
			r.now = end
			return runs
		}
	}
}

func (r *rig) write(t *testing.T, number uint64, text string) {
	t.Helper()
	if err := r.station.Send(number, Message{Text: wire.AppendEBCDIC(nil, text)}); err != nil {
		t.Fatal(err)
	}
}

const readLine, writeLine = "RECEIVE (NULL) TEXT [CR]. TERMINATE NORMAL.", "TRANSMIT TEXT. TERMINATE NORMAL."

func TestAStationThatNobodyReadsIsNotRead(t *testing.T) {
	r := newRig(t, readLine, writeLine, "", "")
	r.Receive(bytes.Repeat([]byte("x\r"), 3*MaxInput))
	r.Disconnect()
	for want := range 3 {
		if r.pass(time.Hour); r.station.Status(r.now).Input != MaxInput || r.waiting() != (2-want)*2*MaxInput {
			t.Fatalf("%+v, and %d characters wait", r.station.Status(r.now), r.waiting())
		}
		r.station.Confirm(uint64(1 + (want+1)*MaxInput))
	}
	if notice, _ := r.station.Next(0); notice.Kind != Disconnected {
		t.Errorf("after the messages comes %+v", notice)
	}
}

func TestCharactersPastTheLimitShowAsOverflow(t *testing.T) {
	r := newRig(t, "1: RECEIVE [BUFOVFL:2]. GO TO 1. 2: TERMINATE NORMAL.", writeLine, "", "")
	r.Receive(make([]byte, MaxTypeAhead+10))
	r.pass(0)
	if input, _ := r.station.Next(0); input.Toggles != ndl.Overflow || r.Counts.Discarded != 10 {
		t.Errorf("got %+v, with %d discarded", input, r.Counts.Discarded)
	}
}

func TestNoRequestKeepsTheProcessorOrGrowsAQueue(t *testing.T) {
	for _, request := range []string{
		"TERMINATE NOINPUT.", "TERMINATE NORMAL.", "TERMINATE ERROR.", "1: DELAY (1 MICRO). GO TO 1.", "1: DELAY (0). GO TO 1.", "1: TERMINATE BLOCK. GO TO 1.",
		"1: TERMINATE LOGICALACK(RETURN). GO TO 1.", "RECEIVE (1 MICRO) [TIMEOUT:NULL].", "1: BREAK (0, NULL). GO TO 1.", "TERMINATE ENABLEINPUT. TERMINATE NOINPUT.",
		`1: TRANSMIT "0123456789". GO TO 1.`, `1: STORE "0123456789" [NULL]. GO TO 1.`,
	} {
		r := newRig(t, request, request, "BLOCKED = TRUE.", "")
		r.write(t, 1, "x")
		r.Receive([]byte("y"))
		if runs := r.pass(time.Second / 2); runs > 1002 || len(r.sent) > 2*MaxSteps || len(r.station.input) > 2*MaxInput+1 {
			t.Errorf("%s: %d runs, %d characters and %d inputs", request, runs, len(r.sent), len(r.station.input))
		}
	}
}

func TestEachRelation(t *testing.T) {
	for relation, want := range map[string]string{"LS": "1", "<": "1", "LE": "12", "EQ": "2", "=": "2", "NE": "13", "GE": "23", "GT": "3", ">": "3"} {
		r := newRig(t, `RECEIVE (NULL). IF CHAR `+relation+` "2" THEN BEGIN INITIATE TRANSMIT. TRANSMIT. FINISH TRANSMIT. END. TERMINATE NOINPUT.`, writeLine, "", "")
		r.Receive([]byte("123"))
		if r.pass(time.Second); string(r.sent) != want {
			t.Errorf("%s 2 holds for %q, want %q", relation, r.sent, want)
		}
	}
}

func TestAnAcknowledgedMessageOutlastsItsRequest(t *testing.T) {
	r := newRig(t, "RECEIVE (NULL) TEXT [CR]. TERMINATE LOGICALACK. INITIATE TRANSMIT. TRANSMIT ACK. FINISH TRANSMIT. RECEIVE (NULL) EOT. TERMINATE NORMAL.", writeLine, "", "")
	r.Receive([]byte("sale\r"))
	r.pass(time.Second)
	r.Drop(r.now)
	if input, _ := r.station.Next(0); string(r.sent) != "\x06" || wire.DecodeEBCDIC(input.Text) != "sale" {
		t.Errorf("the terminal got %q, and the program %+v", r.sent, input)
	}
}

func TestPausesGrowAndReadyEndsOne(t *testing.T) {
	r := newRig(t, readLine, `TRANSMIT "?". TERMINATE ERROR.`, "", "")
	r.write(t, 1, "x")
	r.pass(100 * time.Second) // tries at 0, 1, 3, 7, 15, 31, 63 and 95 seconds
	status := r.station.Status(r.now)
	if len(r.sent) != 8 || status.Ready || status.Output != 1 || status.Reason != "request PUT at line 1 ended in TERMINATE ERROR; the next try is in 27s" {
		t.Errorf("%d tries, and %+v", len(r.sent), status)
	}
	r.station.Save(true)
	r.pass(time.Hour)
	r.station.Save(false)
	if r.pass(0); len(r.sent) != 9 {
		t.Errorf("%d tries", len(r.sent))
	}
}

func TestAProgramMayTakeOverTheRecovery(t *testing.T) {
	r := newRig(t, readLine, `TRANSMIT "?". TERMINATE ERROR.`, "", "")
	r.station.attributes.ProgramRecovers = true
	r.write(t, 1, "x")
	for want := 1; want <= 2; want++ {
		if r.pass(time.Hour); len(r.sent) != want || r.station.Status(r.now).Ready {
			t.Fatalf("%d tries, and %+v", len(r.sent), r.station.Status(r.now))
		}
		r.station.Save(false)
	}
	r.pass(time.Hour)
	r.station.Detach()
	if r.pass(0); len(r.sent) != 4 {
		t.Errorf("after the program left: %d tries", len(r.sent))
	}
}

func TestAWithdrawnMessageGivesUpItsNumber(t *testing.T) {
	r := newRig(t, readLine, "TRANSMIT TRAN. TRANSMIT TEXT. RECEIVE. INCREMENT TRAN. TERMINATE NORMAL.", "TRANSMISSION = 1. TIMEOUT = 1 SEC.", "")
	r.write(t, 1, "A")
	r.write(t, 2, "B")
	r.pass(0)
	if taken := r.station.Withdraw(); len(taken) != 1 || taken[0].Number != 2 {
		t.Fatalf("while the first is on the line, withdrew %+v", taken)
	}
	r.pass(1500 * time.Millisecond)
	r.station.Withdraw()
	r.write(t, 3, "C")
	if r.pass(time.Second); string(r.sent) != "0A1C" {
		t.Errorf("sent %q", r.sent)
	}
}

func TestOutputsAreBoundedWithTheirResults(t *testing.T) {
	r := newRig(t, readLine, writeLine, "", "")
	for i := range uint64(MaxOutput) {
		r.write(t, i+1, "x")
		r.pass(0)
	}
	if err := r.station.Send(0, Message{}); !errors.Is(err, ErrFull) || len(r.station.Results()) != MaxOutput || r.station.Send(0, Message{}) != nil {
		t.Errorf("with no result taken: %v", err)
	}
}

func TestOneCallerGetsNothingOfAnothers(t *testing.T) {
	r := newRig(t, readLine, writeLine, "", "TYPE = DIALIN.")
	r.station.Attach(Session)
	r.write(t, 0, "private")
	r.Connect(r.now)
	if r.pass(time.Minute); len(r.sent) > 0 {
		t.Errorf("sent %q", r.sent)
	}
	r.station.Detach()
	if r.pass(time.Minute); len(r.sent) > 0 {
		t.Errorf("after the session: sent %q", r.sent)
	}
}

func TestARemoteLineCallsForOutputAndHangsUpWhenIdle(t *testing.T) {
	r := newRig(t, readLine, writeLine, "", "TYPE = REMOTE. PHONE = 1.")
	r.Drop(r.now)
	expect := func(after time.Duration, call, hangUp bool) {
		t.Helper()
		if r.pass(after); r.last.Call != call || r.last.HangUp != hangUp {
			t.Fatalf("at %v: %+v", r.now.Unix(), r.last)
		}
	}
	expect(time.Hour, false, false)
	r.write(t, 1, "x")
	expect(0, true, false)
	r.CallFailed(r.now, "BUSY")
	expect(FirstPause-1, false, false)
	expect(1, true, false)
	r.Connect(r.now)
	expect(DefaultCallLimit-1, false, false)
	expect(1, false, true)
	// Characters that nobody will take must not keep it from calling again.
	r.station.attributes.EnableInput = false
	r.pass(0)
	r.Receive([]byte("noise"))
	r.Disconnect()
	r.write(t, 2, "y")
	expect(0, true, false)
}

func TestATraceKeepsOneIdleRequestAndHidesSecrets(t *testing.T) {
	r := newRig(t, "RECEIVE TEXT [CR, TIMEOUT:1]. TERMINATE NORMAL. 1: TERMINATE NOINPUT.", writeLine, "TIMEOUT = 1 SEC.", "")
	r.Trace(true)
	r.pass(time.Hour)
	for _, text := range []string{"open\r", "secret\r"} {
		r.Receive([]byte(text))
		r.pass(50 * time.Millisecond)
		r.station.Secret = true
	}
	var effects []string
	steps, _ := r.Steps()
	for _, step := range steps {
		effects = append(effects, step.Effect)
	}
	if got := strings.Join(effects, "|"); got != `TIMEOUT||"open" CR||(hidden)||(hidden)` {
		t.Error(got)
	}
}

// A late answer arrives in the request of another station.
func TestATraceHidesTheWholeLineOfASecretStation(t *testing.T) {
	network, _, err := ndl.CompileFile("../../../examples/ndl/pollselect.ndl")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{Line: NewLine(network.Lines[0], Options{}), now: time.Unix(0, 0)}
	r.Trace(true)
	r.stations[1].Secret = true
	r.Connect(r.now)
	r.pass(0)
	r.Receive([]byte("sesame"))
	r.pass(0)
	steps, _ := r.Steps()
	hidden := 0
	for _, step := range steps {
		if step.Effect == "(hidden)" {
			hidden++
		} else if step.Effect != "" {
			t.Fatalf("the trace has %+v", step)
		}
	}
	if hidden < len("sesame") {
		t.Errorf("the trace is %+v", steps)
	}
}

func TestAMessageThatAReloadRefusesGivesUpItsNumber(t *testing.T) {
	const numbered, terminal = "TRANSMIT TRAN. TRANSMIT TEXT. RECEIVE. INCREMENT TRAN. TERMINATE NORMAL.", "TRANSMISSION = 1. "
	old, r := newRig(t, readLine, numbered, terminal, ""), newRig(t, readLine, numbered, terminal+`ILLEGALCHR = "A".`, "")
	old.write(t, 1, "A")
	old.write(t, 2, "B")
	old.pass(0)
	old.Drop(old.now)
	refused := r.station.Inherit(old.station)
	if r.pass(0); refused != 1 || string(old.sent)+string(r.sent) != "0A1B" {
		t.Errorf("%d refused, and sent %q and %q", refused, old.sent, r.sent)
	}
}

// BenchmarkIdlePolls is the DCP's own share of 256 lines at 9600 bit/s, without their media.
func BenchmarkIdlePolls(b *testing.B) {
	network, _, err := ndl.CompileFile("../../../examples/ndl/pollselect.ndl")
	if err != nil {
		b.Fatal(err)
	}
	const count, pollsPerSecond = 256, 9600 / 10 / 6
	now, lines := time.Unix(0, 0), make([]*Line, count)
	for i := range lines {
		lines[i] = NewLine(network.Lines[0], Options{})
		lines[i].Connect(now)
	}
	eot := []byte{0x84}
	for b.Loop() {
		for _, l := range lines {
			if len(l.Run(now).Data) != 5 {
				b.Fatal("no poll")
			}
			l.Receive(eot)
			l.Run(now)
		}
		now = now.Add(time.Second / pollsPerSecond)
	}
	b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)*pollsPerSecond, "cores")
}

// FuzzLine gives any source any input, and checks the limits.
func FuzzLine(f *testing.F) {
	files, _ := filepath.Glob("../../../examples/ndl/*.ndl")
	for _, file := range files {
		source, err := os.ReadFile(file)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(source, []byte("\xf0\xf1\x81A\xb10\x82X\x03\x1b\xf2\x06\x05\xf3\r\xf4\xf5\xf6\x84\xf7\xf8"))
	}
	f.Fuzz(func(t *testing.T, source, input []byte) {
		network, _ := ndl.Compile("s", source)
		if network == nil {
			return
		}
		for _, definition := range network.Lines {
			if len(definition.Stations) > 0 {
				exercise(t, &rig{Line: NewLine(definition, Options{}), now: time.Unix(0, 0)}, input[:min(len(input), 300)])
			}
		}
	})
}

func TestShuffledRequestsOnRandomInputKeepTheLimits(t *testing.T) {
	random, ran := rand.New(rand.NewPCG(1, 2)), 0
	files, _ := filepath.Glob("../../../examples/ndl/*.ndl")
	for i := range 120 {
		source, err := os.ReadFile(files[i%len(files)])
		if err != nil {
			t.Fatal(err)
		}
		lines := strings.Split(string(source), "\n")
		a, b := random.IntN(len(lines)*2/3), random.IntN(len(lines)*2/3)
		lines[a], lines[b] = lines[b], lines[a]
		input := make([]byte, 100)
		for j := range input {
			input[j] = []byte{byte(random.IntN(256)), 0xF0 + byte(random.IntN(10)), "\x81\x82\x03\x84\x05\x06\x95\r"[random.IntN(8)]}[random.IntN(3)]
		}
		if network, _ := ndl.Compile("s", []byte(strings.Join(lines, "\n"))); network != nil {
			exercise(t, &rig{Line: NewLine(network.Lines[0], Options{}), now: time.Unix(0, 0)}, input)
			ran++
		}
	}
	if ran < 20 {
		t.Errorf("only %d sources compiled", ran)
	}
}

func exercise(t *testing.T, r *rig, input []byte) {
	r.Trace(true)
	r.Connect(r.now)
	for i, b := range input {
		s := r.stations[i%len(r.stations)]
		events := map[byte]func(){
			0xF0: func() { s.Attach(Program) }, 0xF1: func() { _ = s.Send(1, Message{Text: []byte{0xC1}}) }, 0xF2: r.Break,
			0xF3: func() { r.now = r.now.Add(time.Minute) }, 0xF4: r.Disconnect, 0xF5: func() { r.Connect(r.now) },
			0xF6: func() { s.Withdraw() }, 0xF7: s.Detach, 0xF8: func() { _ = s.Acknowledge(s.serial) }, 0xF9: func() { r.Receive(bytes.Repeat(input, 99)) },
		}
		if event := events[b]; event != nil {
			event()
		} else {
			r.Receive([]byte{b})
		}
		r.now = r.now.Add(5 * time.Millisecond)
		output := r.Run(r.now)
		if !output.Wake.IsZero() && !output.Wake.After(r.now) || len(output.Data) > 5*MaxSteps || len(r.in) > 2*MaxTypeAhead ||
			len(s.input) > 2*MaxInput+4 || len(s.output)+len(s.results) > MaxOutput || len(r.trace.steps) > 2*MaxTrace || len(r.run.message.Text) > ndl.MaxText {
			t.Fatalf("after %d events: wake %v, %d sent, %d held, %d inputs", i, output.Wake.Sub(r.now), len(output.Data), len(r.in), len(s.input))
		}
	}
}
