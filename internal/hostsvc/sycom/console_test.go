package sycom_test

import (
	"strings"
	"testing"
	"time"

	"github.com/openbna/bna/api"
)

func TestCommandsAndWhoMayGiveThem(t *testing.T) {
	withPair(t, "", "", func(_ *testing.T, a, b *host) {
		a.awaitOnline(true)
		c, bob := a.console(operator), a.console(ordinary)
		for _, step := range [][2]string{
			{".WHAT", "REPLY: SYCOM RB ONLINE; LOCAL HOST = A, REMOTE HOST = B"},
			{".buffer = 400 % smaller", "REPLY: BUFFER = 400"}, {".QS=9", "REPLY: QS = 9"}, {".SIZE 132", "REPLY: SIZE = 132"},
			{".BUFFER 361", "ERROR: from 362 to 1950"}, {".SIZE 401", "ERROR: from 78 to 400"}, {".GROUPSIZE x", "ERROR: from 1 to 99"},
			{".PHONE 555", "ERROR: no modem"}, {".SYSTEMID aardvark", "REPLY: AARDVARK"}, {".WAIT maybe", "ERROR: WAIT [ON|OFF]"},
			{".LIST PARAMETERS USERS", "REPLY: BOB NOT CONNECTED"}, {".LIST", "ERROR: the syntax is LIST"}, {".FETHC x", "ERROR: FETCH"},
			{".COPY DATA/x", "ERROR: write FROM (HOST=RB)"}, {".COPY DATA/x TO (HOST=C)", "ERROR: neither this system"},
			{".PUT DATA/x FROM (HOST=RB)", "ERROR: at one end"}, {".COPY DATA/x FROM (KIND=TAPE, HOST=RB)", "ERROR: no tapes"},
			{".PUT x", "ERROR: needs its pack"}, {".PUT DATA/x (US=A/b)", "ERROR: at the other system"}, {".PUT DATA/x (", "ERROR: the syntax"},
			{".PUT DATA/x (QUICK)", "ERROR: not an option"}, {".PUT DATA/none", "ERROR: no such file"}, {".US ANN", "ERROR: needs a password"},
			{".READ DATA/none DISK", "ERROR: no such file"}, {".ABORT PUT", "ERROR: no such PUT"}, {".ABORT CONNECT", "ERROR: no CONNECT"},
			{".CL LP", "ERROR: receiving nothing"}, {".LP RY", "ERROR: LP NR"}, {".RY CR", "REPLY: CR READY"},
			{".LOG CLEAR", "REPLY: BLOCKS SENT 7"}, {".LOG", "REPLY: FILES SENT 0"}, {".HELP", "REPLY: .SV CP|LP"},
			{".TRACE ON", "REPLY: TRACE = ON"}, {".SIGNAL @", "REPLY: SIGNAL = @"}, {".WHAT", "REPLY"}, {"@LIST TRACE", `REPLY: ODT ".WHAT"`},
			{"@DEBUG DUMP", "REPLY: requests made"}, {"@BYE", "REPLY: ANN SIGNED OFF"},
		} {
			c.enter(step[0], step[1])
			time.Sleep(time.Second)
		}
		b.console(operator).enter(".WHAT", "REPLY: REMOTE HOST = AARDVARK")
		bob.enter("BUFFER", "REPLY: BUFFER = 400")
		bob.enter("LIST TRACE", "ERROR: only root")
		for _, command := range []string{"BUFFER 500", "READ", "RESTART", "STOP", "EOJ", "OFFLINE", "ONLINE", "SV LP", "ABORT PUT =", "LOG CLEAR", "DEBUG DUMP"} {
			bob.enter(command, "ERROR: class OPERATION")
		}
		a.execute("AUTHORIZE BOB -PORTS")
		bob.enter("WHAT", "ERROR: class PORTS")
		bob.want(a.console(ordinary).greeting, "ENDED: class PORTS")
	})
}

func (h *host) wantState(state api.StationState, words string) {
	h.t.Helper()
	time.Sleep(time.Minute)
	if s := h.Stations()[0]; s.GetState() != state || !strings.Contains(s.GetReason(), words) {
		h.t.Fatalf("the station of %s is %v (%s); want %v (%s)", h.name, s.GetState(), s.GetReason(), state, words)
	}
}

const open, closed = api.StationState_STATION_STATE_OPEN, api.StationState_STATION_STATE_CONNECTING

func TestTheOperatorWorksTheLine(t *testing.T) {
	withPair(t, slowLine, slowLine, func(t *testing.T, a, b *host) {
		a.write("x", noise(10000, 1))
		c, theirs := a.console(operator), b.console(operator)
		a.wantState(open, "")
		theirs.do(".OFFLINE")
		a.wantState(closed, "the other system ended the session")
		b.wantState(closed, "ONLINE at its console")
		c.enter("hello", "ERROR: offline")

		c.do(".PUT DATA/x") // work makes it bid
		b.awaitReceived(5000)
		c.do(".EOJ")
		c.enter(".PUT DATA/x", "ERROR: told to end")
		c.wait("REPLY")
		a.wantState(closed, "end of job")
		b.wantFile("x", noise(10000, 1))

		c.do(".ONLINE")
		b.wantState(open, "")
		theirs.do(".WAIT OFF")
		c.do(".TRACE ON", "hello", ".STOP")
		b.wantState(closed, "end of job")
		c.do(".ONLINE")
		a.wantState(closed, "nothing is listening")
		c.enter(".CONNECT", "REPLY: SCHEDULED")
		c.enter("a password", "ERROR: not yet completed")
		c.enter(".ABORT CONNECT", "REPLY: ABORTED")
		theirs.do(".WAIT ON", ".ONLINE")
		a.wantState(open, "")

		c.enter(".CONNECT", "ERROR: has no MCS")
		c.enter("a password", "ERROR: was not sent")
		a.execute("MODIFY STATION RB (SIDE=SERVER)")
		await(t, "the reason", func() bool {
			return strings.Contains(a.Stations()[0].GetReason()+b.Stations()[0].GetReason(), "same SIDE")
		})
		a.execute("DELETE STATION RB")
		c.want(c.input(&api.SycomInput{}), "ENDED: deleted")
	})
}

func TestEndOfJobComesWhenTheLineIsLost(t *testing.T) {
	withPair(t, slowLine, slowLine, func(_ *testing.T, a, b *host) {
		a.write("x", noise(10000, 1))
		a.console(operator).do(".PUT DATA/x")
		b.awaitReceived(5000)
		b.console(operator).do(".EOJ")
		a.lines.Reset("a", "b")
		a.Close()
		b.wantState(closed, "has gone to end of job")
	})
}

func TestRestartLendsTheOperatorsLogOnToNobody(t *testing.T) {
	withPair(t, "", "", func(_ *testing.T, a, b *host) {
		b.execute(`ADD USER CAT (ALLOW=FILES, PASSWORD="right")`)
		a.write("x", "x")
		c, bob := a.console(operator), a.console(ordinary)
		bob.fails("PUT DATA/x", "does not list the user RA/BOB")
		bob.do("ABORT PUT 1")
		c.do(".US CAT/right")
		c.enter(".RESTART 1", "REPLY: REQUEST 1 QUEUED AGAIN AS 2")
		time.Sleep(time.Minute)
		b.wantFile("x", missing)
		bob.enter("LIST SCHEDULE", "REPLY: does not list the user RA/BOB")
	})
}

func TestRestartAsksBeforeItAborts(t *testing.T) {
	withPair(t, "", "", func(_ *testing.T, a, b *host) {
		c := a.console(operator)
		for _, name := range []string{"1", "2", "3"} {
			a.write(name, name)
		}
		c.do(".PUT DATA/1", ".PUT DATA/2")
		c.wait("REPLY")
		b.write("1", "changed")
		b.write("2", "changed")
		c.enter(".RESTART -1", "REPLY: REQUEST 2 QUEUED AGAIN AS 3")
		time.Sleep(time.Minute)
		b.wantFile("1", "changed")
		b.wantFile("2", "2")
		c.enter(".RESTART 9", "ERROR: not among")

		c.do(".OFFLINE", ".PUT DATA/1", ".PUT DATA/3")
		c.enter(".RESTART", "QUESTION: not finished: 2")
		c.confirm(false, "ERROR: did nothing")
		c.enter(".WHAT", "REPLY: REQUESTS QUEUED: 2")
		c.enter(".RESTART +1", "QUESTION: not finished: 1")
		c.confirm(true, "REPLY: REQUEST 4 ABORTED")
		time.Sleep(time.Minute)
		b.wantFile("1", "changed")
		b.wantFile("3", "3")

		c.do(".OFFLINE", ".PUT DATA/1")
		bob := a.console(ordinary)
		bob.enter("WHAT S", "REPLY: SCHEDULE:\nNONE")
		bob.enter("ABORT PUT 6", "ERROR: no such PUT")
		c.enter(".RESTART", "QUESTION")
		c.confirm(true, "REPLY: REQUEST 6 ABORTED")
		a.wantState(closed, "awaits the other system")
	})
}
