package daemon_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/language/oim"
)

func TestAT(t *testing.T) {
	s := newSite(t)
	s.contains(s.bnactl(0, "", "AT", "c", "WT"), "***** FROM C *****\n", "DATE IS")
	s.contains(s.bnactl(0, "", "AT", "A", "WT"), "***** FROM A *****\n")
	s.contains(s.bnactl(2, "", "AT", "C", "ROUTINS"), "ROUTINGS")
	s.contains(s.bnactl(1, "", "AT", "C", "AT", "B", "WT"), "chaining is not allowed")

	// The user has every class at A, and only INQUIRY at C.
	s.contains(s.bnactl(1, "", "AT", "C", "ADD", "NODE", "9"), "CONFIGURATION")
	s.c.Execute(fmt.Sprintf(`AUTHORIZE "%s" ALL`, s.me))
	s.bnactl(0, "", "AT", "C", "ADD", "NODE", "9")
	s.contains(s.bnactl(1, "", "AT", "C", "AT", "B", "WT"), "chaining is not allowed")

	s.c.Execute(fmt.Sprintf(`MODIFY USER "%s" ALLOW=FILES`, s.me))
	s.contains(s.bnactl(1, "", "AT", "C", "WT"), "the service ODT")
}

func TestExecuteAtNamesAnUnreachableHost(t *testing.T) {
	s := newSite(t)
	_, err := s.a.Client.ExecuteAt(t.Context(), "NOWHERE", "WT", nil)
	s.wantError(err, client.ErrUnreachableHost, "NOWHERE")
	s.wantError(err, client.ErrRefused, "NOWHERE")
}

func TestLongResponse(t *testing.T) {
	s := newSite(t)
	var packs strings.Builder
	for i := range 200 {
		fmt.Fprintf(&packs, "ADD PACK P%d PATH=/%s;", i, strings.Repeat("folder/", 300))
	}
	s.c.Execute(packs.String() + fmt.Sprintf(`AUTHORIZE "%s" ALL`, s.me))
	there, here := s.a.Execute("AT C CONFIG"), s.c.Execute("CONFIG")
	if there.FromHost = ""; there.String() != here.String() || len(here.String()) < 400_000 {
		t.Errorf("%d bytes came of %d", len(there.String()), len(here.String()))
	}
}

func TestLogOn(t *testing.T) {
	s := newSite(t)
	hash := strings.TrimSpace(s.bnactl(0, "Sésame\r\n", "hash-password"))
	s.c.Execute(fmt.Sprintf(`DELETE USER "%s"; ADD USER CY PASSWORDHASH="%s" ALLOW=ODT; ADD USER DI PASSWORD="Sésame" ALLOW=ODT; AUTHORIZE DI ALL`, s.me, hash))
	s.contains(s.bnactl(0, "Sésame\n", "logon", "cy", "AT", "C", "WT"), "FROM C")
	s.a.Execute(`AT C (USERCODE=DI, PASSWORD="Sésame") ADD NODE 9`)
	_, err := s.a.Client.ExecuteAt(t.Context(), "C", "AT B WT", &client.LogOn{Usercode: "DI", Password: "Sésame"})
	s.wantError(err, client.ErrDenied, "chaining")
	s.contains(s.bnactl(1, "Sésame!\n", "logon", "CY", "AT", "C", "WT"), "the log-on as CY failed")

	records := s.c.Execute("LOG").String() + s.c.Execute("CONFIG").String() + s.a.Execute("LOG").String()
	if s.contains(records, "the log-on as CY failed"); strings.Contains(records, "same") || strings.Contains(records, "argon2") {
		t.Errorf("a password or a hash shows in %s", records)
	}
}

func TestLoadReadsARemoteFile(t *testing.T) {
	s := newSite(t)
	s.put("C", "more.init", "\uFEFFADD NODE 77;\r\n")
	s.put("C", "huge.init", strings.Repeat(" ", oim.MaxLoadSize+1))
	s.bnactl(0, "", "LOAD", "C:FILES/more.init")
	s.contains(s.bnactl(0, "", "CONFIG"), "77")
	for title, want := range map[string]string{"huge.init": "limit", "none": "no such file"} {
		if _, err := s.a.Client.Execute(t.Context(), "LOAD C:FILES/"+title); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", title, err)
		}
	}

	s.c.Execute(fmt.Sprintf(`AUTHORIZE "%s" ALL`, s.me))
	s.a.Execute("AT C LOAD C:FILES/more.init")
	s.contains(s.c.Execute("CONFIG").String(), "77")
	if _, err := s.a.Client.Execute(t.Context(), "AT C LOAD B:FILES/x"); err == nil || !strings.Contains(err.Error(), "chaining") {
		t.Errorf("a LOAD from a third host: %v", err)
	}
}
