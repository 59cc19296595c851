package e2e

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	daemon "github.com/openbna/bna/internal/cli/bnad"
	"github.com/openbna/bna/internal/cli/ctl"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/testing/testnet"
	"github.com/openbna/bna/internal/testing/testtool"
)

var (
	record      = flag.Bool("record", false, "add today's names to the record of released ones")
	oldPrograms = flag.String("old", "", "the `folder` of an earlier release's bnad and bnactl, named for its commit")
)

// needOldRelease skips a test without -old. It reports whether that is the first
// release, which speaks only port protocol 1 and ends a partial copy with a checkpoint.
func needOldRelease(t *testing.T) (first bool) {
	t.Helper()
	if *oldPrograms == "" {
		t.Skip(".ci/compatibility builds each release, and gives -old")
	}
	return filepath.Base(*oldPrograms) == "f9e3302"
}

const released = "testdata/released"

func TestReleasedNamesRemain(t *testing.T) {
	t.Parallel()
	names := slices.Concat(toolNames(daemon.Command()), toolNames(ctl.Command()), operatorNames(t, startNode(t, "")))
	file := filepath.Join(released, "names.txt")
	text, err := os.ReadFile(file)
	succeed(t, err)
	for name := range strings.Lines(string(text)) {
		if name = strings.TrimSpace(name); !slices.Contains(names, name) {
			t.Errorf("%s was released, and is gone", name)
		}
	}
	if *record && !t.Failed() {
		slices.Sort(names)
		succeed(t, os.WriteFile(file, []byte(strings.Join(slices.Compact(names), "\n")+"\n"), 0o644))
	}
}

// toolNames lists a program's subcommands and flags.
func toolNames(cmd *cobra.Command) []string {
	names := []string{cmd.CommandPath()}
	for _, alias := range cmd.Aliases {
		names = append(names, cmd.Parent().CommandPath()+" "+alias)
	}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if f.Name != f.Shorthand { // a letter that has no long form stands in for one
			names = append(names, cmd.CommandPath()+" --"+f.Name)
		}
		if f.Shorthand != "" {
			names = append(names, cmd.CommandPath()+" -"+f.Shorthand)
		}
	})
	for _, sub := range cmd.Commands() {
		names = append(names, toolNames(sub)...)
	}
	return names
}

// operatorNames lists the commands and their attributes, in all their spellings.
func operatorNames(t *testing.T, n *node) (names []string) {
	c := n.client()
	help := func(topic string) []*api.CommandHelp {
		response, err := c.Execute(t.Context(), "HELP "+topic)
		succeed(t, err)
		return response.GetHelp().GetCommands()
	}
	for _, listed := range help("") {
		names = append(append(names, listed.GetName()), listed.GetAliases()...)
		for _, command := range help(listed.GetName()) {
			for _, attribute := range command.GetAttributes() {
				for _, spelling := range append(attribute.GetAliases(), attribute.GetName()) {
					names = append(names, command.GetName()+" "+spelling+"=")
				}
			}
		}
	}
	return names
}

// The first release's init file and state directory must open in every later one.
// The daemon that wrote the spool was killed while it ran job 2, with job 3 waiting.
func TestFirstReleasesFilesOpen(t *testing.T) {
	t.Parallel()
	dir := testnet.ShortDir(t)
	succeed(t, os.CopyFS(dir, os.DirFS(filepath.Join(released, "v1"))))
	n := startNode(t, "", "--init", filepath.Join(dir, "node.init"), "--state-dir", filepath.Join(dir, "state"))

	saved, err := os.ReadFile(filepath.Join(dir, "config.txt"))
	succeed(t, err)
	running := strings.ReplaceAll(n.ctl("CONFIG"), dir, "DIR")
	for line := range strings.Lines(string(saved)) {
		if !strings.Contains(running, line) {
			t.Errorf("the configuration lacks %s", line)
		}
	}

	var list api.JobList
	testnet.Await(t, "job 3 to end", func() bool {
		n.query(&list, "JOBS")
		return len(list.GetJobs()) == 3 && list.GetJobs()[2].GetState() >= hostpb.TaskState_TASK_STATE_COMPLETED
	})
	outputs := []string{"first\n", "second\n", "third\n"}
	if os.Geteuid() != 0 {
		outputs = outputs[:2] // only root can run job 3 under its account
	}
	for i, want := range outputs {
		fetch := n.command("job", "output", "--user", "CY", "OLD", string(rune('1'+i)))
		fetch.Env = append(os.Environ(), "BNA_PASSWORD=kept")
		if got, stderr, _ := runProgram(t, fetch); got != want {
			t.Errorf("job %d's output is %q: %s", i+1, got, stderr)
		}
	}
	if state := list.GetJobs()[1].GetState(); state != hostpb.TaskState_TASK_STATE_INTERRUPTED {
		t.Errorf("job 2 is %v", state)
	}
}

// An old bnactl stands for every program built with that release's package client.
func TestOldReleaseWorksWithToday(t *testing.T) {
	needOldRelease(t)
	programs := testtool.Programs(t, map[string]string{"sort": "exec sort"})
	nodes := map[string]*node{}
	for host, text := range testnet.InitFiles(t, testnet.Link{"NEW", "OLD"}) {
		grants := fmt.Sprintf(`ADD PACK FILES (PATH=%q, ACCESS=READWRITE); ADD PACK BIN (PATH=%q, ACCESS=EXECUTE);
			ADD USER NEW/%s (ALLOW=(%s), ACCOUNT=%q); ADD USER OLD/%[3]s (ALLOW=(%[4]s), ACCOUNT=%[5]q); ENDINIT;`,
			t.TempDir(), programs, oim.QuoteName(caller.OwnUsercode()), "ODT, FILES, TASKS, JOBS, TERMINAL", testtool.Account())
		program := map[string]string{"NEW": bnad, "OLD": filepath.Join(*oldPrograms, "bnad")}[host]
		nodes[host] = startDaemon(t, program, strings.Replace(text, "ENDINIT;", grants, 1))
	}
	for from, to := range map[string]string{"NEW": "OLD", "OLD": "NEW"} {
		nodes[from].awaitHosts(1)
		use := func(input, want string, args ...string) {
			t.Helper()
			tool := exec.CommandContext(t.Context(), filepath.Join(*oldPrograms, "bnactl"), append([]string{"--socket", nodes[from].socket}, args...)...)
			tool.Stdin = strings.NewReader(input)
			if stdout, stderr, status := runProgram(t, tool); status != 0 || !strings.Contains(stdout, want) {
				t.Errorf("at %s, %q: exit status %d, %q, %q", from, args, status, stdout, stderr)
			}
		}
		use("", "2 received", "ping", to, "-c", "2", "-i", "0", "-s", "65535")
		use("", `"complete":true`, "--json", "TRACE", to)
		use("", `"host":"`+to+`"`, "--json", "AT", to, "NET")
		use("b\na\n", "a\nb\n", "run", to+":BIN/sort")
		use("b\na\n", "a\r\nb\r\n", "connect", to+":BIN/sort")
		use("echo ran", "ran\n", "start", "-", "--host", to, "--wait")

		data := numbered(make([]byte, 1<<20), 1)
		sent, fetched := filepath.Join(t.TempDir(), "sent"), filepath.Join(t.TempDir(), "fetched")
		succeed(t, os.WriteFile(sent, data, 0o600))
		use("", "", "cp", sent, to+":FILES")
		use("", "", "cp", to+":FILES/sent", fetched)
		if got, err := os.ReadFile(fetched); !bytes.Equal(got, data) {
			t.Errorf("the file came back from %s changed: %v", to, err)
		}
	}
}
