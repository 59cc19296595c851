package wire

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"testing"
)

func TestLinkFrameBytes(t *testing.T) {
	for _, c := range []struct {
		frame      LinkFrame
		modulo     int
		want, text string
	}{
		{LinkFrame{Address: 1, Kind: LinkSABM, PollFinal: true}, 8, "01 3F", "SABM P/F"},
		{LinkFrame{Address: 1, Kind: LinkSABME, PollFinal: true}, 128, "01 7F", "SABME P/F"},
		{LinkFrame{Address: 1, Kind: LinkDISC, PollFinal: true}, 8, "01 53", "DISC P/F"},
		{LinkFrame{Address: 3, Kind: LinkUA, PollFinal: true}, 128, "03 73", "UA P/F"},
		{LinkFrame{Address: 3, Kind: LinkDM, PollFinal: true}, 8, "03 1F", "DM P/F"},
		{LinkFrame{Address: 3, Kind: LinkFRMR, PollFinal: true, Information: []byte{0x41, 0x52, 0x08}}, 8, "03 97 41 52 08",
			"FRMR P/F: invalid N(R) (control 41, Vs=1 Vr=2)"},
		{LinkFrame{Address: 1, Kind: LinkTEST, PollFinal: true, Information: []byte{0xC8, 0x25}}, 8, "01 F3 C8 25", `TEST P/F "H\n"`},
		{LinkFrame{Address: 1, Send: 3, Receive: 5, Information: []byte{9}}, 8, "01 A6 09", "I Ns=3 Nr=5"},
		{LinkFrame{Address: 1, Send: 100, Receive: 127, PollFinal: true}, 128, "01 C8 FF", "I Ns=100 Nr=127 P/F"},
		{LinkFrame{Address: 3, Kind: LinkRR, Receive: 7, PollFinal: true}, 8, "03 F1", "RR Nr=7 P/F"},
		{LinkFrame{Address: 3, Kind: LinkRNR, Receive: 1}, 8, "03 25", "RNR Nr=1"},
		{LinkFrame{Address: 3, Kind: LinkREJ, Receive: 64}, 128, "03 09 80", "REJ Nr=64"},
	} {
		raw := append(c.frame.AppendHeader(nil, c.modulo), c.frame.Information...)
		parsed, err := ParseLinkFrame(raw, c.modulo)
		if got := fmt.Sprintf("% X", raw); got != c.want || err != nil || parsed.String() != c.text {
			t.Errorf("%s is %s, which reads as %v, %v", c.text, got, parsed, err)
		}
	}
}

func TestLinkExamplesWithTheirFCS(t *testing.T) {
	for want, frame := range map[string]LinkFrame{
		"01 3F EB DF": {Address: LinkAddressCommand, Kind: LinkSABM, PollFinal: true},
		"03 73 33 64": {Address: LinkAddressResponse, Kind: LinkUA, PollFinal: true},
	} {
		raw := frame.AppendHeader(nil, Modulo8)
		if got := fmt.Sprintf("% X", binary.LittleEndian.AppendUint16(raw, FCS(raw))); got != want {
			t.Errorf("%v is %s, want %s", frame, got, want)
		}
	}
}

func TestFrameRejectField(t *testing.T) {
	for modulo, want := range map[int]string{8: "21 B6 03", 128: "21 00 06 0B 03"} {
		field := FrameReject{Control: [2]byte{0x21}, Send: 3, Receive: 5, Response: true, Cause: RejectControl | RejectInformation}
		raw := field.Append(nil, modulo)
		if parsed, err := ParseFrameReject(raw); fmt.Sprintf("% X", raw) != want || parsed != field || err != nil {
			t.Errorf("modulo %d: % X reads as %v, %v", modulo, raw, parsed, err)
		}
	}
}

func FuzzLinkFrame(f *testing.F) {
	for _, seed := range [][]byte{{}, {1}, {1, 0x3F}, {1, 0xA6, 9}, {3, 0x97, 0x41, 0x52, 8}, {3, 0x87, 1, 8, 0, 1, 8}, {1, 0x0D}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		for _, modulo := range []int{Modulo8, Modulo128} {
			frame, err := ParseLinkFrame(raw, modulo)
			if err != nil {
				if !errors.Is(err, ErrMalformed) || len(raw) >= MaxLinkHeaderSize {
					t.Fatalf("% X: %v", raw, err)
				}
			} else if again := append(frame.AppendHeader(nil, modulo), frame.Information...); !bytes.Equal(again, raw) || frame.String() == "" {
				t.Fatalf("% X reads as %v, which is % X", raw, frame, again)
			}
		}
	})
}
