package nsm

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/openbna/bna/internal/config"
)

func TestCommandsSeeTheChangesBeforeThem(t *testing.T) {
	inWorld(t, func(w *world) {
		a := w.start("A", "LOCALIDENTITY 1; ADD HOST B 2; ADD STATION S TYPE=BDLCDEDICATED; ADD CONNECTION PERMANENT WITH B BY S")
		for commands, words := range map[string]string{
			"ADD HOST C-D 3; ADD HOST c_d 4":                                   "already listed, as #3",
			"DELETE HOST B; PASSWORD B SEND=x":                                 "no host is listed as B",
			"DELETE HOST B; ADD HOST C 2; PASSWORD B SEND=x":                   "no host is listed as B",
			"ADD CONNECTION PERMANENT WITH B BY S":                             "already exists",
			"ADD CONNECTION PERMANENT 3 BY S; ADD CONNECTION PERMANENT 3 BY S": "already exists",
		} {
			a.refuses(system, commands, codes.FailedPrecondition, words)
		}
		a.must(`ADD CONNECTION PERMANENT 3 BY S; DELETE CONNECTION 3; MODIFY HOST B 3; ADD CONNECTION PERMANENT B BY S;
			DELETE HOST B; ADD HOST B 4; PASSWORD B SEND=x`)
		if c := a.Config(); len(c.Connections) != 2 || c.Connections[1].Neighbor != 3 || c.Passwords[4] != (config.Password{Send: "x"}) {
			w.t.Errorf("the connections are %v", c.Connections)
		}
	})
}

// BenchmarkCheck shows whether the cost of a command grows with its file.
func BenchmarkCheck(b *testing.B) {
	for _, hosts := range []int{250, 3900} {
		for _, last := range []string{"ENDINIT", "ADD CONNECTION PERMANENT WITH #2 BY ABSENT"} {
			var text strings.Builder
			text.WriteString("LOCALIDENTITY 1;")
			for i := 2; i < hosts+2; i++ {
				fmt.Fprintf(&text, `ADD HOST H%d %[1]d; ADD STATION S%[1]d TYPE=BDLCDEDICATED LISTEN=tcp://:%[1]d;
					ADD CONNECTION PERMANENT WITH H%[1]d BY S%[1]d; PASSWORD H%[1]d SEND=x; ADD USER H%[1]d/U ALLOW=ODT;`, i)
			}
			faulty := last != "ENDINIT"
			b.Run(fmt.Sprintf("hosts=%d/faulty=%t", hosts, faulty), func(b *testing.B) {
				writeFiles(b, map[string]string{"large": text.String() + last})
				for b.Loop() {
					if _, err := Check("large"); (err != nil) != faulty {
						b.Fatal(err)
					}
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*hosts*5), "ns/command")
			})
		}
	}
}
