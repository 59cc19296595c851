package nsm

import (
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
)

func TestAFileMayDeclareItsFormat(t *testing.T) {
	writeFiles(t, map[string]string{
		"current": "FORMAT = 1; LOCALIDENTITY 1; LOAD part; ENDINIT",
		"part":    "format 1; ADD NODE 7",
		"newer":   "% From a later release.\nFORMAT = 2;\nADD TELEPORTER T;",
		"outer":   "LOCALIDENTITY 1; LOAD newer; ENDINIT",
		"zero":    "FORMAT = 0",
		"bare":    "FORMAT = 1",
	})
	if warnings, err := Check("current"); err != nil || len(warnings) > 0 {
		t.Errorf("got %q, %v", warnings, err)
	}
	const newer = "newer:2:10: FORMAT 2 is newer than this bnad, which reads up to FORMAT 1; upgrade bnad"
	for file, want := range map[string]string{
		"newer": newer,
		"outer": newer,
		"zero":  "zero:1:10: expected a format number, from 1 to 65535",
		"bare":  "bare:1:1: bare holds no command",
	} {
		if _, err := Check(file); err == nil || err.Error() != want {
			t.Errorf("%s: got %v, want %s", file, err, want)
		}
	}
	inWorld(t, func(w *world) {
		a := w.start("A", "LOCALIDENTITY 1; ENDINIT")
		if text := a.must("CONFIG").GetConfig().GetText(); !strings.HasPrefix(text, "FORMAT = 1;\n") {
			w.t.Errorf("CONFIG starts %q", text)
		}
		a.shows("FORMAT", "FORMAT = 1")
		a.shows("FORMAT = 1", "FORMAT = 1")
		a.refuses(system, "FORMAT = 2; ADD NODE 7", codes.InvalidArgument, "upgrade bnad")
	})
}
