package nsm

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/password"
)

func TestAFailedOperationSaysWhatBecameOfTheRest(t *testing.T) {
	const (
		failure = "no host is known as Z"
		changed = "every change of configuration was made first, and stays"
		before  = "the operations and inquiries before it ran, and are not undone"
		after   = "the operations and inquiries after it did not run"
	)
	inWorld(t, func(w *world) {
		a, _ := w.pair()
		for file, want := range map[string]string{
			"TRACE Z":                "f:1:1: " + failure,
			"TRACE Z; REFRESH":       "f:1:1: " + failure + " (" + after + ")",
			"WT; TRACE Z":            "f:1:5: " + failure + " (" + before + ")",
			"TRACE Z; ADD HOST C #3": "f:1:1: " + failure + " (" + changed + ")",

			"WT; TRACE Z; SAVE ATOB; ADD HOST D #4": "f:1:5: " + failure + " (" + changed + "; " + before + "; " + after + ")",
		} {
			request := &api.ExecuteRequest{Command: "LOAD f", Files: []*api.CommandFile{{Name: "f", Content: []byte(file)}}}
			if _, err := a.Execute(w.t.Context(), system, request); status.Code(err) != codes.FailedPrecondition || err.Error() != want {
				w.t.Errorf("%s\n got %v\nwant %s", file, err, want)
			}
		}
		if hosts := a.Config().Hosts; hosts.Len() != 2 || a.Stations()[0].Saved {
			w.t.Errorf("the hosts are %v, and the station is %v", hosts, a.Stations()[0])
		}
	})
}

func TestACommandThatActsRunsWithoutRoomForItsResponse(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		b.must("ADD USER A/SYSTEM ALLOW=ODT; AUTHORIZE A/SYSTEM ALL")
		for range 100 {
			a.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_FRAME_COPY, Frame: make([]byte, 65535)})
		}
		responses := a.must("LOG ALL; LOG ALL; AT B ADD NODE #9; REFRESH").GetResponses().GetResponses()
		if len(responses) != 2 || len(b.Config().Nodes) != 1 {
			w.t.Errorf("there are %d responses, and B lists the nodes %v", len(responses), b.Config().Nodes)
		}
		if _, err := a.as(system, "LOG ALL; LOG ALL; DS 77"); err == nil || !strings.Contains(err.Error(), "77") {
			w.t.Errorf("DS of a task that does not exist gave %v", err)
		}
	})
}

func TestEachDenialIsLoggedOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		b.must("ADD USER A/ANN ALLOW=ODT; AUTHORIZE ANN CONFIGURATION")
		for _, c := range []struct {
			at             host
			command, words string
		}{
			{b, "NET-", "ANN is not authorized for NET-"},
			{b, "AUTHORIZE ANN ALL", "ANN does not hold"},
			{a, "AT B NET-", "A/ANN is not authorized for NET-"},
			{a, `AT B "NTE; REFRESH"`, "A/ANN is not authorized for REFRESH"},
		} {
			earlier := len(b.must("LOG ACCESS_REFUSED").GetLog().GetReports())
			_, err := c.at.as(ann, c.command)
			logged := b.must("LOG ACCESS_REFUSED").GetLog().GetReports()[earlier:]
			if err == nil || len(logged) != 1 || !strings.Contains(logged[0].Text, c.words) {
				w.t.Errorf("%s gave %v, and logged %v", c.command, err, logged)
			}
		}
	})
}

func TestARefusedHostCannotFlushTheLog(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.pair()
		start := time.Now()
		for range 100 {
			if _, err := a.as(ann, "AT B WT"); status.Code(err) != codes.PermissionDenied {
				w.t.Fatal(err)
			}
		}
		most := 20 + int(time.Since(start).Seconds())
		if logged := len(b.must("LOG ALL ACCESS_REFUSED").GetLog().GetReports()); logged < 20 || logged > most {
			w.t.Errorf("%d refusals were logged, and the limit is %d", logged, most)
		}
	})
}

func TestAJobDeckIsSentToItsTool(t *testing.T) {
	writeFiles(t, map[string]string{"deck": "?AT B BEGIN JOB X;\nmake; make install\n?END JOB\n"})
	const want = "deck:1:1: ? starts a line of a job deck, which 'bnactl start FILE' sends; HELP lists the commands"
	if _, err := Check("deck"); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}

func TestAnEmptyPasswordRemovesAUsersPassword(t *testing.T) {
	hash, err := password.Hash("old")
	if err != nil {
		t.Fatal(err)
	}
	inWorld(t, func(w *world) {
		a := w.start("A", `ADD USER ANN (ALLOW=ODT, PASSWORDHASH="`+hash+`")`)
		stored := func() string {
			user, _ := a.Config().UserOf(ann)
			return user.PasswordHash
		}
		a.refuses(system, `MODIFY USER ANN (PASSWORD="", PASSWORDHASH="`+hash+`")`, codes.FailedPrecondition, "not both")
		if a.must("MODIFY USER ANN ALLOW=FILES"); stored() != hash {
			w.t.Error("the password was lost")
		}
		if a.must(`MODIFY USER ANN PASSWORD=""`); stored() != "" {
			w.t.Error("the old password still admits ANN")
		}
	})
}

func TestAResistanceStaysValid(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("A", "ADD NEIGHBOR #2 RESISTANCE=500")
		a.refuses(system, "MAXRF = 500", codes.FailedPrecondition, "RESISTANCE 500 of neighbor #2 must be less than")
		a.refuses(system, "LOCALIDENTITY = #2", codes.FailedPrecondition, "#2 is this node")
		a.must("MAXRF = 501")
		a.refuses(system, "ADD NEIGHBOR #3 RESISTANCE=501", codes.FailedPrecondition, "must be less than MAXRESISTANCEFACTOR 501")
	})
}

func TestASizeMayHaveItsUnitAsTheNextWord(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("A", "")
		a.must("ADD PACK P QUOTA=20 GiB PATH=/; ADD PACK Q (QUOTA=1000 PATH /); ADD PACK R (PATH=/, QUOTA=2 kB)")
		a.shows("CONFIG", `QUOTA="20G"`, `QUOTA="1000"`, `QUOTA="2000"`)
		a.refuses(system, "MODIFY PACK P QUOTA=1,5G", codes.InvalidArgument, `QUOTA: "1,5G" is not a size`)
		a.refuses(system, "MODIFY PACK P QUOTA=20 gigs", codes.InvalidArgument, `QUOTA: "20 GIGS" is not a size`)
	})
}

func TestAnAgentThatIsNamedBeforeItsHostDrawsAWarning(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("A", "")
		warnings := a.must("AUTHORIZE Z/ANN = NONE; TERM Z/ANN; AUTHORIZE B/ANN ALL; HOSTNAME = Z; AUTHORIZE Z/BOB ALL").GetDone().GetWarnings()
		if len(warnings) != 2 || !strings.HasPrefix(warnings[0], "AUTHORIZE Z/ANN has no effect") || !strings.HasSuffix(warnings[1], "write TERM ANN") {
			w.t.Errorf("the warnings are %q", warnings)
		}
	})
}
