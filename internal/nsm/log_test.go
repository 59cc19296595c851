package nsm

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/certs"
	"github.com/openbna/bna/internal/feature/meter"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/port"
	"google.golang.org/grpc/codes"
)

func TestFailedOpensAreLoggedWithoutFlooding(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		for range 2 {
			for range 50 {
				for _, host := range []string{"B", "NOWHERE"} {
					if _, err := a.ports.Dial(w.t.Context(), port.User(ann), port.Attributes{Title: "WEB"}, port.SubfileAttributes{Host: host}, port.Available); err == nil {
						w.t.Fatal("a port that nobody offers was opened")
					}
				}
			}
			time.Sleep(time.Minute)
		}
		log := render.Text(a.must("LOG ALL PORT_ERROR"))
		for _, want := range []string{"ANN's port WEB was not opened: no matching port was found", "at host B", "the host is unreachable: NOWHERE"} {
			if n := strings.Count(log, want); n != 2 {
				w.t.Errorf("%q is logged %d times in two minutes:\n%s", want, n, log)
			}
		}
	})
}

func TestAChangeOfResistanceIsLogged(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		a.must("LOGGING = MAXIMUM; ADD NEIGHBOR #2 (RESISTANCE=777)")
		settle()
		a.shows("LOG ROUTING_CHANGE", "node #2 is now routed via #2, hop count 1, resistance 777")
	})
}

func TestADoubtfulCommentReachesTheOperator(t *testing.T) {
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		a.shows("MODIFY STATION ATOB EFFICIENCY=90% SPEED=2400", `Warning: "% SPEED=2400" was taken for a comment`)
		a.shows("SEND B the disk is 90 % full", "Sent.\nWarning: the rest of the line, from its %, was taken for a comment")
		a.shows("NODE # 2", `"# 2" was taken`)
		a.refuses(system, "ADD HOST C # 3", codes.InvalidArgument, `"# 3" was taken`)
		a.refuses(system, "PASSWORD B SEND=#secret", codes.InvalidArgument, "the rest of the line, from its #, was taken")
	})
}

func TestACertificateThatWillSoonEndIsWarnedOf(t *testing.T) {
	inWorld(t, func(w *world) {
		const day = 24 * time.Hour
		dir := w.t.TempDir()
		_, authorityErr := certs.CreateAuthority(dir, 400*day)
		files, err := certs.CreateNode(dir, 1, nil, 32*day+time.Hour)
		if err := errors.Join(authorityErr, err); err != nil {
			w.t.Fatal(err)
		}
		station := fmt.Sprintf(`ADD STATION S TYPE=BDLCDEDICATED (DIAL="tls://b:1", AUTOINIT=FALSE, CERTIFICATE=%q, KEY=%q, AUTHORITY=%q)`,
			files.Certificate, files.Key, files.Authority)
		a := w.lettered('A', "", station)
		ends := time.Now().Add(32*day + time.Hour)
		time.Sleep(5*day + time.Hour)
		want := fmt.Sprintf("the certificate in %s expires at %s", files.Certificate, ends.UTC().Format("2006-01-02 15:04"))
		if log := render.Text(a.must("LOG WARNING")); strings.Count(log, want) != 3 || strings.Contains(log, files.Authority) {
			w.t.Errorf("want %q on each of the last three days:\n%s", want, log)
		}
		a.must("DELETE STATION S")
		a.shows(station, "Warning: "+want)
		settle()
		var got float64
		a.CollectFeatures(meter.New(func(s meter.Sample) {
			if s.Name == "bna_certificate_expiry_timestamp_seconds" && s.Values[0] == files.Certificate {
				got = s.Value
			}
		}))
		if got != float64(ends.Unix()) {
			w.t.Errorf("the metric is %v, want %v", got, ends.Unix())
		}
	})
}

func TestTheCertificateOfAnNDLLineIsWarnedOfToo(t *testing.T) {
	inWorld(t, func(w *world) {
		dir := w.t.TempDir()
		_, authorityErr := certs.CreateAuthority(dir, 1000*time.Hour)
		files, err := certs.CreateNode(dir, 1, nil, time.Hour)
		source, sourceErr := filepath.Abs("../../examples/ndl/teletype.ndl")
		if err := errors.Join(authorityErr, err, sourceErr); err != nil {
			w.t.Fatal(err)
		}
		a := w.lettered('A', "", fmt.Sprintf("NDL = %q", source))
		a.shows(fmt.Sprintf(`ADD LINE TTY (LISTEN="tls://:1", CERTIFICATE=%q, KEY=%q, AUTHORITY=%q)`, files.Certificate, files.Key, files.Authority),
			"Warning: the certificate in "+files.Certificate+" expires at")
	})
}

func TestAnAlternateODTAtAnotherHostGetsTheReports(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		a.must("TERM B/ANN")
		b.must("TERM A/ANN")
		a.must("SEND A the printer is on fire")
		settle()
		heard := func(id caller.Identity) int {
			return strings.Count(fmt.Sprint(b.logOf(id, MaxLogEntries, []string{"REMOTE_REPORT"})), "at A, NARRATIVE: FROM A #1: the printer is on fire")
		}
		if bob := (caller.Identity{Usercode: "BOB"}); heard(ann) != 1 || heard(system) != 1 || heard(bob) != 0 {
			w.t.Errorf("ANN heard it %d times, the operator %d and BOB %d", heard(ann), heard(system), heard(bob))
		}
		if log := render.Text(a.must("LOG ALL REMOTE_REPORT")); strings.Contains(log, "fire") {
			w.t.Errorf("the report came back: %s", log)
		}
		for _, silence := range []string{"REPORTS OFF NARRATIVE", "REPORTS ON NARRATIVE; AUTHORIZE B/ANN NONE", "AUTHORIZE B/ANN DEFAULT; TERM B/ANN OFF"} {
			a.must(silence + "; SEND A the printer is on fire")
			if settle(); heard(ann) != 1 {
				w.t.Fatalf("a report was sent after %s", silence)
			}
		}
	})
}
