package capture

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/report"
	"github.com/openbna/bna/internal/report/tap"
	"github.com/openbna/bna/internal/wire"
)

// samples returns a frame of each shape, and how each is explained.
func samples() (frames []*api.CapturedFrame, explanations []string) {
	add := func(explanation string, frame *api.CapturedFrame) {
		frame.Time = timestamppb.New(time.Unix(1e9, int64(len(frames))))
		frames, explanations = append(frames, frame), append(explanations, explanation)
	}
	bdlc := func(unit []byte) *api.CapturedFrame {
		return &api.CapturedFrame{Station: "S", Modulo: 128, Header: []byte{1, 200, 6}, Information: unit}
	}
	const link, dialog = "I Ns=100 Nr=3 | ", "#1 > #2 hop 1 | 9.2 > "
	add("SABM P/F", &api.CapturedFrame{Station: "S", Sent: true, Modulo: 8, Header: []byte{1, 0x3F}, Dropped: 5})
	add(link+`GREETING 1 node=1 NMSS=256 LMSS=256 operating password=(hidden) version="V1"`, bdlc(units()[0]))
	add(link+dialog+`7.1 SEGMENT Ns=1 Nr=0, 2 bytes LSI | EBCDIC "HI"`, bdlc(segment(7, 1, true, []byte{0xC8, 0xC9})))
	add(link+dialog+`7.1 SEGMENT Ns=1 Nr=0, 4 bytes LSI | 1B 5B 32 4A`, bdlc(segment(7, 1, true, []byte("\x1b[2J"))))
	add(link+dialog+"57344.1 SEGMENT Ns=1 Nr=0, 90 bytes LSI | masked: host services or a program agent", bdlc(units()[2]))
	message := wire.AcceptMatch{My: wire.SubportAddress{Port: 3, Subport: 4}, Your: wire.SubportAddress{Port: 5, Subport: 6}}.AppendTo(nil)
	add(link+dialog+"1.1 SEGMENT Ns=1 Nr=0, 3 bytes | part of a PLM message", bdlc(segment(wire.PLMPort, 1, false, message[:3])))
	add(link+dialog+"1.1 SEGMENT Ns=2 Nr=0, 7 bytes LSI | ACCEPT MATCH of 3.4 with 5.6", bdlc(segment(wire.PLMPort, 2, true, message[3:])))
	add(link+"malformed frame: router frame ends before its body", bdlc([]byte{1}))
	for i, c := range circuitCarrying(9, 16, [][]byte{segment(7, 1, true, []byte("hello"))}) {
		add([]string{
			"X.25 CALL channel 1 to 1 4 bytes",
			"X.25 DATA channel 1 P(S)=0 P(R)=0 M 16 bytes | part of a message",
			"X.25 DATA channel 1 P(S)=1 P(R)=0 9 bytes | " + dialog + `7.1 SEGMENT Ns=1 Nr=0, 5 bytes LSI | "hello"`,
		}[i], &api.CapturedFrame{Station: "X", X25: true, Connection: 9, Information: c.Information})
	}
	add(link+"X.25 DATA channel 2 P(S)=0 P(R)=0 Q 3 bytes | X.29 set 2:0",
		&api.CapturedFrame{Station: "P", X25: true, Dce: true, Modulo: 128, Header: []byte{1, 200, 6}, Information: []byte{0x90, 2, 0, 2, 2, 0}})
	return frames, explanations
}

func save(t testing.TB, frames []*api.CapturedFrame) []byte {
	t.Helper()
	var file bytes.Buffer
	w, err := NewWriter(&file)
	for i := 0; i < len(frames) && err == nil; i++ {
		err = w.Write(frames[i])
	}
	if err != nil || w.Flush() != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func load(file []byte) (frames []*api.CapturedFrame, err error) {
	for frame, err := range Read(bytes.NewReader(file)) {
		if err != nil {
			return frames, err
		}
		frames = append(frames, frame)
	}
	return frames, nil
}

func TestFramesAreExplainedThroughEveryLayer(t *testing.T) {
	frames, want := samples()
	e := NewExplainer()
	for i, frame := range frames {
		if got := strings.Join(e.Explain(frame), " | "); got != want[i] {
			t.Errorf(" got %s\nwant %s", got, want[i])
		}
	}
}

func TestAFileKeepsEveryField(t *testing.T) {
	frames, _ := samples()
	var compressed bytes.Buffer
	z := gzip.NewWriter(&compressed)
	if _, err := z.Write(save(t, frames)); err != nil || z.Close() != nil {
		t.Fatal(err)
	}
	for _, file := range [][]byte{save(t, frames), compressed.Bytes()} {
		got, err := load(file)
		if diff := cmp.Diff(frames, got, protocmp.Transform()); diff != "" || err != nil {
			t.Errorf("%v\n%s", err, diff)
		}
	}
	if got, err := load(save(t, nil)); len(got) != 0 || err != nil {
		t.Errorf("a capture of nothing gave %v, %v", got, err)
	}
}

func TestBadFilesSayWhatIsWrong(t *testing.T) {
	frames, _ := samples()
	good := save(t, frames[:2])
	var radio bytes.Buffer
	w, err := pcapgo.NewNgWriter(&radio, 127)
	if err != nil || w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: 1, Length: 1}, []byte{0}) != nil || w.Flush() != nil {
		t.Fatal(err)
	}
	for want, file := range map[string][]byte{
		"the file is empty":                nil,
		"the file is not pcapng":           []byte("HOSTNAME = A;\n"),
		"header is damaged: ":              []byte("\xD4\xC3\xB2\xA1\x02\x00\x04\x00"),
		"header is damaged":                good[:10],
		"the file is cut short in frame 2": good[:len(good)-10],
		"frame 1: its link type is 127,":   radio.Bytes(),
		"frame 1: it has version 2":        bytes.Replace(good, []byte("\x7B\x00\x00\x08\x01"), []byte("\x7B\x00\x00\x08\x02"), 1),
		"not made by bnactl capture":       bytes.Replace(good, []byte("\x7B\x00\x00\x08"), []byte("\x7B\x01\x00\x08"), 1),
	} {
		if _, err := load(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// endless reads as zeros.
type endless struct{}

func (endless) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestADamagedLengthDoesNotReadTheWholeFile(t *testing.T) {
	frames, _ := samples()
	file := save(t, frames[:1])
	lastBlock := len(file) - int(binary.LittleEndian.Uint32(file[len(file)-4:]))
	binary.LittleEndian.PutUint32(file[lastBlock+4:], 1<<30)
	rest := &io.LimitedReader{R: endless{}, N: 2 * maxRecord}
	var err error
	for _, err = range Read(io.MultiReader(bytes.NewReader(file), rest)) {
		if err == nil {
			t.Error("the damaged frame was read")
		}
	}
	if want := "frame 1: it is damaged, or longer than the limit of 16 MiB"; err == nil || err.Error() != want || rest.N == 0 {
		t.Errorf("got %v with %d bytes unread, want %q", err, rest.N, want)
	}
}

func TestGzipThatBreaksOffBetweenFramesIsCutShort(t *testing.T) {
	frames, _ := samples()
	var compressed bytes.Buffer
	z := gzip.NewWriter(&compressed)
	if _, err := z.Write(save(t, frames[:2])); err != nil || z.Flush() != nil {
		t.Fatal(err)
	}
	if got, err := load(compressed.Bytes()); len(got) != 2 || err == nil || err.Error() != "the file is cut short in frame 3" {
		t.Errorf("got %d frames and %v", len(got), err)
	}
}

func TestAnInterfaceNameBecomesUTF8(t *testing.T) {
	frames, _ := samples()
	frames[0].Station = "caf\xe9"
	if got, err := load(save(t, frames[:1])); err != nil || len(got) != 1 || got[0].GetStation() != "caf?" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestAFrameWithAnImpossibleTimeIsStillShown(t *testing.T) {
	frames, _ := samples()
	ours := save(t, frames[:1])
	// The interface counts seconds in place of nanoseconds, so that the year is far past 9999.
	const resolution = "\x09\x00\x01\x00"
	ours = bytes.ReplaceAll(ours, []byte(resolution+"\x09"), []byte(resolution+"\x80"))

	var xot bytes.Buffer
	source, err := pcapgo.NewReader(bytes.NewReader(tcpdumpFile(t, xotPort, tcpPiece{data: xotCall})))
	if err != nil {
		t.Fatal(err)
	}
	data, info, _ := source.ReadPacketData()
	w, err := pcapgo.NewNgWriterInterface(&xot, pcapgo.NgInterface{LinkType: source.LinkType(), TimestampOffset: 1 << 40}, pcapgo.NgWriterOptions{})
	if err != nil || w.WritePacket(info, data) != nil || w.Flush() != nil {
		t.Fatal(err)
	}
	for _, file := range [][]byte{ours, xot.Bytes()} {
		got, err := load(file)
		if err != nil || len(got) != 1 {
			t.Fatalf("got %v, %v", got, err)
		}
		if _, err := protojson.Marshal(got[0]); err != nil {
			t.Error(err)
		}
		if line := Line(got[0], nil); !strings.HasPrefix(line, "??:??:??.?????? ") {
			t.Errorf("its line is %q", line)
		}
	}
}

// block returns a pcapng block.
func block(kind uint32, body string) []byte {
	length := binary.LittleEndian.AppendUint32(nil, uint32(len(body)+12))
	return slices.Concat(binary.LittleEndian.AppendUint32(nil, kind), length, []byte(body), length)
}

func TestAFileCannotDescribeInterfacesAndNamesWithoutEnd(t *testing.T) {
	frames, _ := samples()
	file := save(t, frames[:1])
	packet := file[len(file)-int(binary.LittleEndian.Uint32(file[len(file)-4:])):]
	long, end := strings.Repeat("n", 0x8000), "\x00\x00\x00\x00"
	bare := block(1, "\xFC\x00\x00\x00"+end)
	named := block(1, "\xFC\x00\x00\x00"+end+"\x02\x00\x00\x80"+long+end)
	for name, repeated := range map[string][]byte{
		"bare interfaces":  slices.Concat(bytes.Repeat(bare, 256), packet),
		"named interfaces": slices.Concat(named, named, packet),
		"host names":       slices.Concat(block(4, "\x01\x00\x00\x80"+long+end), block(4, "\x01\x00\x00\x80"+long+end), packet),
		"sections":         slices.Concat(named, named, file),
	} {
		parts := []io.Reader{bytes.NewReader(file)}
		for range 300 {
			parts = append(parts, bytes.NewReader(repeated))
		}
		var last error
		for _, err := range Read(io.MultiReader(parts...)) {
			last = err
		}
		if last == nil || !strings.Contains(last.Error(), "interfaces and host names") {
			t.Errorf("%s: got %v", name, last)
		}
	}
	if got, err := load(bytes.Repeat(file, 1000)); len(got) != 1000 || err != nil {
		t.Errorf("1,000 files that were joined gave %d frames and %v", len(got), err)
	}
}

func FuzzDecode(f *testing.F) {
	frames, _ := samples()
	f.Add(save(f, frames))
	f.Add(save(f, frames[:1]))
	f.Fuzz(func(t *testing.T, file []byte) {
		frames, _ := load(file)
		e := NewExplainer()
		for _, frame := range frames {
			if line := Line(frame, e.Explain(frame)); line != report.Printable(line) {
				t.Errorf("%q could drive a terminal", line)
			}
		}
	})
}

// FuzzPDU starts past the file's framing, which random changes seldom survive.
func FuzzPDU(f *testing.F) {
	frames, _ := samples()
	for i := range frames[1:] {
		f.Add(appendPDU(nil, frames[i], 1), appendPDU(nil, frames[i+1], 1))
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		e, m := NewExplainer(), newMasker()
		for _, pdu := range [][]byte{first, second} {
			frame, err := parsePDU(pdu)
			if err != nil {
				continue
			}
			if len(e.Explain(frame)) == 0 {
				t.Errorf("%v has no explanation", frame)
			}
			m.mask(tap.Frame{X25: frame.X25, Sent: frame.Sent, Header: frame.Header, Information: frame.Information})
			again, err := parsePDU(appendPDU(nil, frame, 1))
			if diff := cmp.Diff(frame, again, protocmp.Transform()); diff != "" {
				t.Errorf("%v\n%s", err, diff)
			}
		}
	})
}
