package wire

import "testing"

func TestFrameCopiesLeaveOutConfidentialText(t *testing.T) {
	for port, want := range map[uint16]int{FirstConfidentialPort - 1: 26, FirstConfidentialPort: 20} {
		for _, segment := range []SubportFrame{
			{Origin: SubportAddress{Port: port}, HasText: true, Text: []byte("sesame")},
			{Destination: SubportAddress{Port: port}, HasText: true, Text: []byte("sesame")},
		} {
			header := make([]byte, RouterHeaderSize)
			PutRouterHeader(header, RouterInformation, 2, 1)
			if got := RouterFrame(segment.AppendTo(header)).Redacted(); len(got) != want {
				t.Errorf("%v: %d bytes are kept, want %d", segment, len(got), want)
			}
		}
	}
}
