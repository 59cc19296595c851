package sycom_test

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/wire/sycom"
)

// peer is a user system that the test works by hand, so that it can break the rules.
type peer struct {
	t        *testing.T
	conn     net.Conn
	decoder  sycom.Decoder
	sent     int
	arm      byte
	controls []sycom.Control // that it has received
	ended    bool
}

func withPeer(t *testing.T, test func(t *testing.T, p *peer, b *host)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		lines := memnet.New(1)
		b := newHost(t, lines, "B", "RA", `LISTEN="tcp://:1" PARITY=NONE`, usersOfA)
		synctest.Wait()
		conn, err := lines.Host("a").Dial(t.Context(), "tcp", "b:1")
		check(t, err)
		defer conn.Close()
		p := &peer{t: t, conn: conn}
		p.begin()
		test(t, p, b)
	})
}

func (p *peer) begin() {
	p.sent, p.arm, p.ended = 0, 'U', false
	p.transmit(sycom.Transmission{Kind: sycom.Bid})
	p.control(sycom.Control{Code: sycom.VersionCheck, Number: sycom.Version})
	p.control(sycom.Control{Code: sycom.StationID, Text: "A"})
}

func (p *peer) transmit(t sycom.Transmission) {
	_, err := p.conn.Write(t.Append(nil))
	check(p.t, err)
	p.listen()
}

// listen acknowledges blocks until the line falls silent.
func (p *peer) listen() {
	for piece := make([]byte, 4096); ; {
		check(p.t, p.conn.SetReadDeadline(time.Now().Add(time.Second)))
		n, err := p.conn.Read(piece)
		if err != nil {
			return
		}
		for _, c := range piece[:n] {
			t, _ := p.decoder.Take(c, false)
			if p.ended = p.ended || t.Kind == sycom.End; t.Kind != sycom.Block {
				continue
			}
			if control, err := sycom.ParseControl(t.Text); err == nil && t.Device == sycom.DeviceControl {
				p.controls = append(p.controls, control)
			}
			p.arm = t.TM
			_, _ = p.conn.Write(sycom.Transmission{Kind: sycom.Ack, ARM: t.TM}.Append(nil))
		}
	}
}

func (p *peer) block(device sycom.Device, text []byte) {
	p.sent++
	p.transmit(sycom.Transmission{Kind: sycom.Block, ARM: p.arm, TM: "&5"[p.sent%2], Device: device, Text: text})
}

func (p *peer) control(c sycom.Control) { p.block(sycom.DeviceControl, c.Encode()) }

func (p *peer) last() sycom.Control { return p.controls[len(p.controls)-1] }

// put sends data after a Put that describes claimed, and returns the Completion's text.
func (p *peer) put(put sycom.Control, claimed, data string) string {
	put.Code, put.Ref, put.Usercode, put.Device = sycom.Put, uint64(p.sent), "ANN", sycom.DeviceFile
	put.Size, put.Checksum = uint64(len(claimed)), uint64(crc32.ChecksumIEEE([]byte(claimed)))
	p.control(put)
	text, _ := sycom.Format{Limit: sycom.MaxText}.Pack([]byte(data), true)
	for _, text := range [][]byte{sycom.BeginFile.Text("x"), text, sycom.EndFile.Text("x")} {
		p.block(sycom.DeviceFile, text)
	}
	return p.last().Text
}

func TestAFileThatIsNotWhatWasPromisedLeavesItsTargetAlone(t *testing.T) {
	withPeer(t, func(t *testing.T, p *peer, b *host) {
		b.write("x", "old")
		for _, data := range []string{"nex", "ne", "newer"} {
			if got := p.put(sycom.Control{Title: "DATA/x"}, "new", data); !strings.Contains(got, "checksum") {
				t.Errorf("%q: %q", data, got)
			}
			b.wantFile("x", "old")
		}
		if got := p.put(sycom.Control{Title: "DATA/x", Answers: 7}, "new", "new"); !strings.Contains(got, "no longer wanted") {
			t.Errorf("an answer to no request: %q", got)
		}
		p.put(sycom.Control{Title: "DATA/x"}, "new", "new")
		b.wantFile("x", "new")
	})
}

func TestAPutIsNotedBeforeItTakesItsName(t *testing.T) {
	withPeer(t, func(t *testing.T, p *peer, b *host) {
		put, target := sycom.Control{Title: "DATA/x", Token: "T"}, filepath.Join(b.folder, "x")
		obstacle := filepath.Join(b.stateDir, "sycom", "station-RA", "receipts-1.new")
		check(t, os.MkdirAll(obstacle, 0o700))
		if p.put(put, "new", "new") == "" {
			t.Error("a Put that could not be noted succeeded")
		}
		b.wantFile("x", missing)
		hidden, _ := filepath.Glob(filepath.Join(b.folder, ".bnaq-*"))
		check(t, os.Remove(obstacle))
		p.put(put, "new", "new")
		b.wantFile("x", "new")

		// As if the node had been killed between the note and the rename.
		check(t, os.Rename(target, hidden[0]))
		if got := p.put(put, "new", "not needed"); got != "" {
			t.Error(got)
		}
		b.wantFile("x", "new")

		check(t, os.Remove(target))
		p.put(put, "new", "new")
		if left, _ := os.ReadDir(b.folder); len(left) > 0 {
			t.Errorf("a repeat left %v", left)
		}
	})
}

func TestAUserWhoMayOnlyWriteCannotTestAGuess(t *testing.T) {
	withPeer(t, func(t *testing.T, p *peer, b *host) {
		guard := filepath.Join(t.TempDir(), "guard")
		check(t, os.WriteFile(guard, []byte("ALLOW RA/ANN WRITE"), 0o600))
		b.execute(fmt.Sprintf("MODIFY PACK DATA (SECURITYTYPE=GUARDED, SECURITYGUARD=%q)", guard))
		p.put(sycom.Control{Title: "DATA/pin"}, "1234", "1234")
		p.control(sycom.Control{Code: sycom.Remove, Ref: 99, Usercode: "ANN", Title: "DATA/pin", Size: 4, Checksum: uint64(crc32.ChecksumIEEE([]byte("1234")))})
		b.wantFile("pin", "1234")
		add := sycom.Control{Title: "DATA/pin", Flags: sycom.FlagAdd}
		if right, wrong := p.put(add, "1234", "1234"), p.put(add, "12", "12"); right != wrong || right == "" {
			t.Errorf("the right size drew %q, and another %q", right, wrong)
		}
	})
}

func TestAFamilysNamesCannotLeaveItsFolder(t *testing.T) {
	withPeer(t, func(_ *testing.T, p *peer, b *host) {
		c := b.console(operator)
		c.do(".FETCH DATA/f/= ONTO DATA/in/=")
		p.listen()
		fetch := p.last().Ref
		p.put(sycom.Control{Answers: fetch, Flags: sycom.FlagNames}, "../out\n", "../out\n")
		p.control(sycom.Control{Code: sycom.Completion, Ref: fetch})
		c.awaitShown("is held: RA has a file whose name cannot be used here")
	})
}

func TestNonsenseEndsNoMoreThanTheSession(t *testing.T) {
	withPeer(t, func(t *testing.T, p *peer, b *host) {
		random := rand.New(rand.NewPCG(1, 0))
		devices := []sycom.Device{sycom.DeviceODT, sycom.DeviceCards, sycom.DevicePrinter, sycom.DeviceFile, sycom.Terminal(0), {'A', 'a'}, {'9', '9'}, {}}
		texts := []string{"", "DATA", "DATA/=", "DATA/../x", "\x1c1", "\x1c2", "\x10F", "\x1b9", "ANN"}
		number := func() uint64 { return []uint64{0, 1, 2, 1 << 62}[random.IntN(4)] }
		for range 600 {
			device, text := devices[random.IntN(len(devices))], texts[random.IntN(len(texts))]
			if random.IntN(8) == 0 {
				p.block(device, []byte(text))
			} else {
				p.control(sycom.Control{
					Code: sycom.Code(random.IntN(24)), Ref: number(), Answers: number() & 1, Device: device, Flags: sycom.Flags(random.IntN(64)),
					Title: text, Text: text, Usercode: "ANN", Size: number(), Number: number(), Fault: number(),
				})
			}
			if p.ended {
				p.begin()
			}
		}
		if left, _ := os.ReadDir(b.folder); len(left) > 0 || b.metric("sessions_total", "") < 5 {
			t.Errorf("the pack holds %v, after %d sessions", left, b.metric("sessions_total", ""))
		}
		p.begin()
		p.put(sycom.Control{Title: "DATA/x"}, "sense", "sense")
		b.wantFile("x", "sense")
	})
}
