package sycom_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/line/memnet"
	"github.com/openbna/bna/internal/nsm"
)

func TestFilesGoBothWaysAtOnceThroughNoise(t *testing.T) {
	const noisy = slowLine + "ERRORRATE=5e-5 LOSS=0.03 BUFFER=600"
	withPair(t, noisy, noisy, func(t *testing.T, a, b *host) {
		there, back := noise(20000, 1), noise(20000, 2)
		a.write("there", there)
		b.write("back", back)
		c := a.console(operator)
		c.do(".PUT DATA/there", ".FETCH DATA/back BINARY")
		b.awaitReceived(15000)
		if got := a.metric("characters_total", "received"); got < 7000 {
			t.Errorf("only %d characters have come the other way", got)
		}
		c.wait("REPLY")
		b.wantFile("there", there)
		a.wantFile("back", back)
		for _, kind := range []string{"damaged", "nak", "timeout", "resent"} {
			if a.metric("errors_total", kind)+b.metric("errors_total", kind) == 0 {
				t.Errorf("the line was too good to show an error of the kind %s", kind)
			}
		}
	})
}

func TestTextIsCompressedAndTheLineKeptBusy(t *testing.T) {
	withPair(t, slowLine, slowLine, func(t *testing.T, a, b *host) {
		cards := strings.Repeat("       MOVE A TO B."+strings.Repeat(" ", 53)+"00000100\n", 1000)
		a.write("cards", cards)
		a.awaitOnline(true)
		c, start := a.console(operator), time.Now()
		c.do(".PUT DATA/cards")
		c.wait("REPLY")
		b.wantFile("cards", cards)
		sent := a.metric("characters_total", "sent")
		if onLine := time.Duration(sent) * time.Second / 960; sent > len(cards)*35/100 || time.Since(start) > onLine*105/100 {
			t.Errorf("%d bytes took %d characters, and %v where those take %v", len(cards), sent, time.Since(start), onLine)
		}
	})
}

func TestAFileResumesAfterEitherSideStops(t *testing.T) {
	for _, command := range []string{".PUT DATA/big", ".FETCH DATA/big"} {
		withPair(t, slowLine, slowLine, func(t *testing.T, a, b *host) {
			from, to, content := a, b, noise(40000, 3)
			if strings.Contains(command, "FETCH") {
				from, to = b, a
			}
			from.write("big", content)
			to.write("big", "old")
			a.console(operator).do(command)
			for _, stopped := range []*host{to, from} {
				to.awaitReceived(to.metric("characters_total", "received") + 30000)
				to.wantFile("big", "old")
				stopped.restart()
			}
			await(t, "the file", func() bool { return from.metric("files_total", "sent") == 1 })
			time.Sleep(time.Second)
			to.wantFile("big", content)
			if sent := from.metric("characters_total", "sent"); sent > 30000 {
				t.Errorf("%s: the last part took %d characters, of 81000 for the whole", command, sent)
			}
		})
	}
}

func TestAFileWhoseCompletionWasLostArrivesOnce(t *testing.T) {
	withPair(t, slowLine, slowLine+"DELAY=1s", func(t *testing.T, a, b *host) {
		a.write("once", "content")
		c := a.console(operator)
		c.do(".PUT DATA/once (REMOVE)")
		await(t, "the file", func() bool { return os.Remove(filepath.Join(b.folder, "once")) == nil })
		a.lines.Reset("a", "b")
		a.wantFile("once", "content")
		c.wait("REPLY")
		a.wantFile("once", missing)
		b.wantFile("once", missing)
		if sessions := a.metric("sessions_total", ""); sessions != 2 {
			t.Errorf("there were %d sessions", sessions)
		}
	})
}

func TestAFetchThatWasNotedArrivesOnce(t *testing.T) {
	withPair(t, "", "", func(t *testing.T, a, b *host) {
		b.write("once", "content")
		c := a.console(operator)
		c.do(".FETCH DATA/once (REMOVE)")
		c.wait("REPLY")
		a.wantFile("once", "content")

		// As if A had been killed after the rename, and the file taken away before it came back.
		a.Close()
		records, _ := filepath.Glob(filepath.Join(a.stateDir, "*", "1.request"))
		record, err := os.ReadFile(records[0])
		check(t, err)
		lines := strings.SplitAfter(string(record), "\n")
		check(t, os.WriteFile(records[0], []byte(strings.Join(lines[:3], "")), 0o600))
		check(t, os.Remove(filepath.Join(a.folder, "once")))
		b.write("once", "content")
		a.start()
		time.Sleep(time.Minute)
		a.wantFile("once", missing)
		b.wantFile("once", "content")
		if record, _ := os.ReadFile(records[0]); !strings.Contains(string(record), "its source was not removed") {
			t.Errorf("the record is:\n%s", record)
		}
	})
}

func TestASourceThatChangesOnTheWayIsNotRemoved(t *testing.T) {
	withPair(t, slowLine, slowLine, func(t *testing.T, a, b *host) {
		c, sent, newer := a.console(operator), noise(3000, 1), noise(3000, 2)
		for verb, ends := range map[string][2]*host{"PUT": {a, b}, "FETCH": {b, a}} {
			from, to := ends[0], ends[1]
			from.write(verb, sent)
			check(t, os.Chtimes(filepath.Join(from.folder, verb), time.Time{}, time.Unix(1, 0)))
			c.do("." + verb + " DATA/" + verb + " (REMOVE)")
			to.awaitReceived(to.metric("characters_total", "received") + 1000)
			from.write(verb, newer)
			c.wait("REPLY")
			to.wantFile(verb, sent)
			from.wantFile(verb, newer)
		}
	})
}

func TestCopyOptions(t *testing.T) {
	withPair(t, "", "", func(_ *testing.T, a, b *host) {
		for _, name := range []string{"f/1", "f/2", "f/deep/3"} {
			a.write(name, "A "+name)
			b.write(name, "B "+name)
		}
		a.write("empty", "")
		b.write("list", "f/1 first % a note\nf/deep/=\n")
		c := a.console(operator)
		c.do(".COPY DATA/f/= (SKIP 1) AS DATA/g/= TO (HOST=RB)", ".copy f/= as h/= from DATA (kind=pack, host=rb) to DATA % a comment",
			".FETCH DATA/list (FILE) ONTO DATA/listed", ".PUT DATA/empty")
		c.wait("REPLY")
		b.wantFile("g/1", missing)
		b.wantFile("g/deep/3", "A f/deep/3")
		b.wantFile("empty", "")
		a.wantFile("h/1", "B f/1")
		a.wantFile("h/deep/3", "B f/deep/3")
		a.wantFile("listed/first", "B f/1")
		a.wantFile("listed/f/deep/3", "B f/deep/3")

		c.fails(".ADD DATA/f/1 TO (HOST=B)", "exists")
		c.fails(".PUT DATA/empty AS DATA/f/1", "exists")
		c.fails(".FETCH DATA/list AS DATA/f/1", "exists")
		c.fails(".FETCH DATA/none", "at RB: DATA/none: no such file")
		c.fails(".PUT DATA/empty ONTO DATA/../out", "..")
		c.fails(".PUT DATA/empty ONTO OTHER/x", "OTHER")
		b.wantFile("f/1", "B f/1")
		a.wantFile("f/1", "A f/1")

		c.do(".FETCH DATA/f/2 (REMOVE)")
		c.wait("REPLY")
		a.wantFile("f/2", "B f/2")
		b.wantFile("f/2", missing)
	})
}

func TestThePeerIsAdmittedToNothingUntilItHasAUser(t *testing.T) {
	withPair(t, "", "", func(t *testing.T, a, b *host) {
		a.write("x", "x")
		b.write("secret", "secret")
		b.execute(`ADD USER CAT (ALLOW=FILES, PASSWORD="right")`)
		b.execute("DELETE USER RA/ANN")
		c, theirs := a.console(operator), b.console(operator)
		const unknown = "host B has no user for its station RA"
		c.fails(".PUT DATA/x", unknown)
		c.fails(".FETCH DATA/secret (US=CAT/right)", unknown)
		c.enter(".CONNECT BIN/sh", "ERROR: "+unknown)
		c.do(".DISCONNECT", "unheard")
		time.Sleep(time.Second)

		b.execute("ADD USER RA/ANN ALLOW=JOBS")
		c.do("heard \x1b[2J")
		theirs.awaitShown(`RA: heard \x1b[2J`)
		c.fails(".PUT DATA/x", "does not allow the user RA/ANN the service FILES")
		c.fails(".FETCH DATA/secret (US=CAT/wrong)", "log-on as CAT failed")
		a.console(ordinary).fails("FETCH DATA/secret", "does not list the user RA/BOB")
		a.wantFile("secret", missing)
		b.wantFile("x", missing)
		if refusals := b.metric("refused_requests_total", ""); strings.Contains(theirs.text(), "unheard") || refusals != 7 {
			t.Errorf("%d requests were refused, and B's operator saw:\n%s", refusals, theirs.text())
		}

		a.execute("DELETE USER RB/ANN") // what was asked for needs no user
		c.do(".US CAT/right", ".FETCH DATA/secret")
		c.wait("REPLY")
		a.wantFile("secret", "secret")

		b.execute("MODIFY STATION RA (NOFTP=TRUE)")
		c.fails(".FETCH DATA/secret", "NOFTP")
		theirs.enter(".PUT DATA/secret", "ERROR: NOFTP")
	})
}

func TestWaitingWorkStopsWhenItsOwnerLosesThePorts(t *testing.T) {
	withPair(t, "", "", func(_ *testing.T, a, b *host) {
		b.execute("ADD USER RA/BOB ALLOW=FILES")
		a.write("x", "x")
		c := a.console(operator)
		c.do(".STOP")
		_, err := nsm.Part[*transferqueue.Queue](a.Node).Submit(a.t.Context(), ordinary,
			&api.QueueOrder{ToHost: "RB", Files: []*api.QueueFile{{Source: "DATA/x", Target: "DATA/x"}}}, nil)
		check(a.t, err)
		a.execute("AUTHORIZE BOB -PORTS")
		c.do(".ONLINE")
		time.Sleep(time.Minute)
		b.wantFile("x", missing)
		c.enter(".LIST SCHEDULE", "REPLY: class PORTS")
	})
}

func TestAJobThatWasDeniedCanGoAsAnotherUser(t *testing.T) {
	withPair(t, "", "", func(t *testing.T, a, _ *host) {
		a.write("deck", "?JOB J\necho hello\n")
		a.console(operator).fails(".READ DATA/deck DISK", "the service JOBS")
		_, err := nsm.Part[*transferqueue.Queue](a.Node).Retry(operator, 1, &hostpb.LogOn{Usercode: "CAT", Password: "right"})
		check(t, err)
	})
}

func TestASourceThatIsItsOwnTargetIsNotRemoved(t *testing.T) {
	withPair(t, "", "", func(_ *testing.T, a, b *host) {
		b.execute(`MODIFY PACK DATA (PATH="` + a.folder + `")`)
		a.write("x", "x")
		a.write("y", "y")
		c := a.console(operator)
		c.do(".PUT DATA/x (REMOVE)", ".FETCH DATA/y (REMOVE)")
		c.wait("REPLY")
		a.wantFile("x", "x")
		a.wantFile("y", "y")
		c.awaitShown("DATA/y was not removed: it may be the same file")

		c.fails(".PUT DATA/x (REMOVE) AS DATA/x", "exists already")
		a.wantFile("x", "x")
	})
}

func TestPrinterAndPunch(t *testing.T) {
	withPair(t, slowLine, slowLine+`PRINTER="DATA/print" SIZE=78`, func(t *testing.T, a, b *host) {
		listing := strings.Repeat("\fPAGE\n"+strings.Repeat("x", 132)+"\n", 100)
		a.write("listing", listing)
		a.write("other", "other")
		c, theirs := a.console(operator), b.console(operator)
		c.fails(".PUT DATA/other ONTO CP/other", "has no PUNCH")
		b.execute(`MODIFY STATION RA (PUNCH="DATA/punch")`)
		c.do(".PUT DATA/listing (LIST)")
		b.awaitReceived(8000)
		theirs.do(".LP NR")
		c.do(".PUT DATA/other ONTO CP/other")
		time.Sleep(time.Hour)
		b.wantFile("print/listing", missing)
		b.wantFile("punch/other", "other")
		c.enter(".LIST SCHEDULE", "REPLY: the device is not ready")

		before, start := a.metric("characters_total", "sent"), time.Now()
		theirs.do(".RY LP")
		c.wait("REPLY")
		b.wantFile("print/listing", listing)
		sent := a.metric("characters_total", "sent")
		if blocks := a.metric("blocks_total", "sent"); sent-before > len(listing) || time.Since(start) > time.Minute || sent/blocks > 78+8 {
			t.Errorf("the rest took %d characters and %v, and the whole %d blocks", sent-before, time.Since(start), blocks)
		}

		for command, words := range map[string]string{".SV LP": "the device is saved", ".CL LP": "the operator cleared the device"} {
			theirs.do(".RY LP")
			c.do(".PUT DATA/listing ONTO LP/again")
			b.awaitReceived(b.metric("characters_total", "received") + 3000)
			theirs.do(command)
			time.Sleep(time.Minute)
			c.enter(".LIST SCHEDULE", "REPLY: "+words)
			c.do(".ABORT PUT =")
			b.wantFile("print/again", missing)
			if left, _ := filepath.Glob(filepath.Join(b.stateDir, "sycom", "*", "incoming*")); len(left) > 0 {
				t.Errorf("%s left %v", command, left)
			}
		}
	})
}

func TestALongDelayDoesNotDoubleTheTraffic(t *testing.T) {
	withPair(t, "", "", func(t *testing.T, a, b *host) {
		a.awaitOnline(true)
		a.lines.SetBoth("a", "b", memnet.Faults{Latency: 300 * time.Millisecond})
		a.write("x", noise(50000, 1))
		b.write("y", noise(50000, 2))
		ours, theirs := a.console(operator), b.console(operator)
		ours.do(".PUT DATA/x")
		theirs.do(".PUT DATA/y")
		ours.wait("REPLY")
		theirs.wait("REPLY")
		if resent := a.metric("errors_total", "resent") + b.metric("errors_total", "resent"); resent > 6 {
			t.Errorf("%d blocks were sent again", resent)
		}
	})
}

func TestAHostOfTheNetworkCannotPassForThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lines := memnet.New(1)
		b := newHost(t, lines, "B", "RA", `LISTEN="tcp://:1"`, usersOfA+`ADD STATION NET TYPE=BDLCDEDICATED (LISTEN="tcp://:2");`)
		b.write("secret", "secret")
		impostor := newHost(t, lines, "RA", "UNUSED", "AUTOINIT=FALSE", `LOCALIDENTITY = #2; ADD STATION NET TYPE=BDLCDEDICATED (DIAL="tcp://b:2");`)
		time.Sleep(time.Minute)
		_, err := nsm.Part[feature.PackReader](impostor.Node)(t.Context(), operator, "B:DATA/secret", 100)
		if err == nil || !strings.Contains(err.Error(), "name of a SYCOM station") {
			t.Errorf("got %v", err)
		}
	})
}
