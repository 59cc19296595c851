package bnad

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/daemon"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestACommentThatSwallowsAnAttributeIsWarnedOfEverywhere(t *testing.T) {
	const (
		command = "MODIFY STATION S EFFICIENCY=90% SPEED=2400"
		warning = `"% SPEED=2400" was taken for a comment`
	)
	dir := testnet.ShortDir(t)
	file := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	initFile := file("init", "HOSTNAME = A; LOCALIDENTITY = #1; ADD STATION S TYPE=BDLCDEDICATED;\n"+command+"\n; ENDINIT;")

	var checked strings.Builder
	if err := check(&checked, initFile); err != nil || !strings.HasPrefix(checked.String(), initFile+":2:31: warning: "+warning) {
		t.Errorf("--check says %q: %v", &checked, err)
	}

	core, log := observer.New(zap.WarnLevel)
	socket := filepath.Join(dir, "socket")
	d, err := daemon.Start(t.Context(), daemon.Options{InitFile: initFile, Socket: socket, StateDir: filepath.Join(dir, "state"), Logger: zap.New(core)})
	if err != nil {
		t.Fatal(err)
	}
	defer d.Close()
	awaitLogged := func(what string, times int) {
		testnet.Await(t, what+" to log the warning", func() bool { return log.FilterMessageSnippet(warning).Len() == times })
	}
	awaitLogged("the start", 1)
	hangUps := make(chan os.Signal, 1)
	hangUps <- os.Interrupt // any signal on this channel is SIGHUP
	go reloadAt(t.Context(), hangUps, d)
	awaitLogged("SIGHUP", 2)

	for _, way := range []struct {
		name, input string
		words       []string
		status      int
		want        string
	}{
		{"one word", "", []string{command}, 0, warning},
		{"several words", "", strings.Fields(command), 2, "with no % sign"},
		{"JSON", "", []string{"--json", command}, 0, `SPEED=2400\" was taken for a comment`},
		{"the console", command + "\n", nil, 0, warning},
		{"AT", "", []string{"AT A " + command}, 0, warning},
		{"LOAD", "", []string{"LOAD", file("good", command)}, 0, "good:1:31: " + warning},
		{"LOAD whose operation fails", "", []string{"LOAD", file("failing", command+"\n; READY S")}, 1, "failing:1:31: " + warning},
		{"RELOAD", "", []string{"RELOAD"}, 0, "init:2:31: " + warning},
	} {
		var out strings.Builder
		status := ctl.Main(t.Context(), append([]string{"--socket", socket}, way.words...), strings.NewReader(way.input), &out, &out)
		if status != way.status || !strings.Contains(out.String(), way.want) {
			t.Errorf("%s: exit status %d with %q, want %d with %q", way.name, status, &out, way.status, way.want)
		}
	}
}
