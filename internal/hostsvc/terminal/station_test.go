package terminal

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
)

func TestARefusedCallerIsReportedWithItsReason(t *testing.T) {
	reports := make(chan string, 8)
	s := &Server{report: func(r *api.Report) { reports <- r.GetText() }, stations: map[string]*station{}}
	s.Configure(map[string]config.Terminal{"LOBBY": {Listen: "rfc2217://127.0.0.1:0"}})
	defer s.Close()
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.stations["LOBBY"].endpoint.Addr(), "rfc2217://"))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	const dontComPort = "\xff\xfe\x2c"
	if _, err := io.WriteString(conn, dontComPort); err != nil {
		t.Fatal(err)
	}
	select {
	case text := <-reports:
		if !strings.HasPrefix(text, "terminal LOBBY: the call from rfc2217://127.0.0.1:") || !strings.Contains(text, "refuses RFC 2217") {
			t.Errorf("reported %q", text)
		}
	case <-time.After(5 * time.Second):
		t.Error("nothing was reported")
	}
}
