package x28

import (
	"reflect"
	"strings"
	"testing"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/wire/x29"
	"github.com/openbna/bna/internal/wire/x3"
)

func TestSelection(t *testing.T) {
	type facilities = client.CallFacilities
	for line, want := range map[string]struct {
		address, data string
		facilities
	}{
		"7370":                     {address: "7370"},
		"call 123-456-78910 ! why": {address: "12345678910"},
		"r,p256,W3-311Dhi there":   {"311", "hi there", facilities{ReverseCharging: true, PacketSize: 256, Window: 3}},
		"CON F,D9600-1P“a;b”":      {"1", "a;b", facilities{FastSelect: true, Throughput: 9600}},
		"Q,O12,Nann-1":             {"1", "", facilities{RestrictedResponse: true, Group: &client.ClosedUserGroup{Index: 12, OutgoingAccess: true}, Other: []byte("\xC6\x03ann")}},
	} {
		selection := Selection{want.address, client.CallOptions{UserData: []byte("\x01\x00\x00\x00" + want.data), CallFacilities: want.facilities}}
		if got, err := Parse(line); err != nil || !reflect.DeepEqual(got, []Command{{Verb: Call, Selection: selection}}) {
			t.Errorf("%s: %+v, %v", line, got, err)
		}
	}
}

func TestSeveralCommands(t *testing.T) {
	got, err := Parse("\ufeffpar?1,2; set2:0 3 : 126;log to \"a b\";Receive Stop % done")
	want := []Command{
		{Verb: Read, Parameters: []x29.Parameter{{Reference: 1}, {Reference: 2}}},
		{Verb: Set, Parameters: []x29.Parameter{{Reference: 2}, {Reference: 3, Value: 126}}},
		{Verb: Log, Text: "a b"}, {Verb: Receive},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

var mistakes = map[string]string{
	"staus": "did you mean STATUS?", "set ecko on": "did you mean ECHO?", "set echo 2": "ON | OFF", "set 2:256": "up to 255",
	"set speed 300": "only shown", "set escape bs": "DLE, NONE", "set break (send, x)": "INTERRUPT, RESET", "set": "name the parameters",
	"1234567890123456": "15", "1Psecret-secret!": "12 bytes", "P100-1": "not a facility", "12x": "an address is digits",
	"prof 7": "90 (simple)", "log x": "LOG TO file", "obey": "needs a file", "clr now": "nothing after", `obey "x`: "not closed",
	strings.Repeat("1", MaxLine+1): "at most 1024",
}

func TestMistakesAreNamed(t *testing.T) {
	for line, want := range mistakes {
		if _, err := Parse(line); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.40s: %v; want %q", line, err, want)
		}
	}
}

func TestShowGivesWhatSetTakes(t *testing.T) {
	for text, want := range map[string]string{
		"BREAK (INTERRUPT, SEND, DISCARD)": "7:21", `CHARKILL """"`: "16:34", "LINEKILL CAN": "17:24", "ESCAPE DLE": "1:1", `ESCAPE ";"`: "1:59",
		"ESCAPE NONE": "1:0", "LINEFOLD 80": "10:80", "NOTIFY OFF": "6:4", "PROMPT OFF": "6:1", "SEND (CR, ETX)": "3:18", "LFINSERT (RECEIVE, ECHO)": "13:5",
	} {
		commands, err := Parse("set " + text)
		if err != nil {
			t.Fatal(err)
		}
		p, _ := x3.Profile(x3.DefaultProfile)
		change := commands[0].Changes[0]
		set := p.Set([]x29.Parameter{change.Apply(&p)}, x3.Check)
		if shown := change.Name + " " + change.Show(&p); x29.List(set) != want || shown != text {
			t.Errorf("%s sets %v and shows as %s; want %s", text, set, shown, want)
		}
	}
}

func TestHides(t *testing.T) {
	for start, want := range map[string]bool{
		"311P": true, "call R-3-1ps": true, "R,Nan": true, "stat; 1P": true,
		"R,Nann-1": false, "R,P25": false, "311DP": false, "PAR": false, "log to 1p": false, "con 12": false,
	} {
		if Hides([]byte(start)) != want {
			t.Errorf("after %q, hiding should be %v", start, want)
		}
	}
}

func TestEveryPasswordThatIsSentIsHidden(t *testing.T) {
	for _, line := range []string{
		"1Psecret", "G01-Psecret", "R- 1Psecret", "-1Psecret", "call\t1Psecret", "CON1 2psecret", "call R,P256-1Psecret",
		"Nsecret-1", "R,,nsecret,F-1", "stat;\tcall Nsecret-1Psecret",
	} {
		commands, err := Parse(line)
		if err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		options := commands[len(commands)-1].Selection.Options
		if !strings.Contains(string(options.UserData)+string(options.Other), "secret") {
			t.Errorf("%q sends no secret", line)
		}
		var echoed []byte
		for i := range len(line) {
			if !Hides([]byte(line[:i])) {
				echoed = append(echoed, line[i])
			}
		}
		// The comma or hyphen that ends an identification is typed while it is still hidden.
		want := strings.NewReplacer("secret,", "", "secret-", "", "secret", "").Replace(line)
		if shown := Shown([]byte(line)); string(echoed) != want || string(shown) != want {
			t.Errorf("%q is echoed as %q, and shown again as %q", line, echoed, shown)
		}
	}
}

func FuzzParse(f *testing.F) {
	for line := range mistakes {
		f.Add(line)
	}
	f.Add(`R,G12-3110Dx; set prompt on "*", break (send, escape); show all; rset? 2:0`)
	f.Fuzz(func(t *testing.T, line string) {
		commands, _ := Parse(line)
		for _, c := range commands {
			p, _ := x3.Profile(x3.DefaultProfile)
			for _, change := range c.Changes {
				if got := change.Apply(&p); change.Name != AddressSetting && x3.Check(got) != 0 {
					t.Fatalf("%s gives %v", change.Name, got)
				}
			}
			if len(c.Selection.Options.UserData) > 128 || strings.Trim(c.Selection.Address, "0123456789") != "" {
				t.Fatalf("no call can be %+v", c.Selection)
			}
		}
	})
}
