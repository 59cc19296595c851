package e2e

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/testing/testnet"
)

// labProcess is a 'bnad lab' with no terminal.
type labProcess struct {
	hosts map[string]*node
	pids  []int
	page  string

	t       *testing.T
	process *exec.Cmd
	input   io.WriteCloser
	output  *bufio.Scanner
}

func startLab(t *testing.T, args ...string) *labProcess {
	t.Helper()
	l := &labProcess{t: t, hosts: map[string]*node{}, process: exec.Command(bnad, append([]string{"lab"}, args...)...)}
	var err error
	if l.input, err = l.process.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	output, err := l.process.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	l.output, l.process.Stderr = bufio.NewScanner(output), l.process.Stdout
	if err := l.process.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = l.process.Process.Signal(syscall.SIGTERM)
		_ = l.process.Wait()
	})
	banner := l.readThrough("The lab is ready")
	for _, row := range regexp.MustCompile(`(?m)^(\S+) +\d+ +(\d+) +(\S+) +(\S+)/metrics$`).FindAllStringSubmatch(banner, -1) {
		pid, _ := strconv.Atoi(row[2])
		l.hosts[row[1]], l.pids = &node{t: t, socket: row[3], http: row[4]}, append(l.pids, pid)
	}
	l.page = regexp.MustCompile(`Status page: (\S+)`).FindStringSubmatch(banner)[1]
	return l
}

// readThrough returns the lab's output up to the first line that holds text.
func (l *labProcess) readThrough(text string) string {
	l.t.Helper()
	var seen strings.Builder
	for l.output.Scan() {
		fmt.Fprintln(&seen, l.output.Text())
		if strings.Contains(l.output.Text(), text) {
			return seen.String()
		}
	}
	l.t.Fatalf("the lab ended before printing %q:\n%s", text, &seen)
	return ""
}

// enter types a command and returns its output.
func (l *labProcess) enter(command string) string {
	l.t.Helper()
	fmt.Fprintf(l.input, "%s\nON END-OF-OUTPUT\n", command)
	return l.readThrough("END-OF-OUTPUT")
}

// routings returns a node's table as "destination: via=hops/resistance …", with
// a star on the routing in use.
func (n *node) routings() string {
	var list api.RouteList
	n.query(&list, "ROUTINGS")
	var table strings.Builder
	for _, route := range list.GetRoutes() {
		fmt.Fprintf(&table, "%d:", route.GetNode())
		for _, routing := range route.GetRoutings() {
			if !routing.GetReachable() {
				continue
			}
			fmt.Fprintf(&table, " %d=%d/%d", routing.GetVia(), routing.GetHops(), routing.GetResistance())
			if routing.GetVia() == route.GetVia() {
				table.WriteString("*")
			}
		}
		table.WriteString("\n")
	}
	return table.String()
}

func TestLabRunsTheSampleNetwork(t *testing.T) {
	t.Parallel()
	const settled = `1: 1=1/225* 3=3/835 5=3/886
3: 1=3/835 3=1/225* 5=2/704
4: 1=2/347* 3=3/715 5=2/704
5: 1=3/642 3=2/460 5=1/449*
`
	lab := startLab(t)
	b := lab.hosts["B"]
	isSettled := func() bool { return b.routings() == settled }
	testnet.Await(t, "the manual's table", isSettled)

	var trace api.Trace
	b.query(&trace, "TRACE", "D")
	var path []string
	for _, hop := range trace.GetHops() {
		path = append(path, hop.GetHost())
	}
	if got := strings.Join(path, ""); got != "BAD" || !trace.GetComplete() {
		t.Errorf("the trace went %s", got)
	}

	lab.enter("KILL A")
	testnet.Await(t, "D to be reached by E", func() bool { return strings.Contains(b.routings(), "5=2/704*") })
	if output := lab.enter("NET"); !strings.Contains(output, "A is stopped") {
		t.Errorf("NET at a stopped node: %s", output)
	}
	lab.enter("START A")
	testnet.Await(t, "the table to return", isSettled)

	// The end of its input does not end a lab, and a signal leaves nothing behind.
	lab.input.Close()
	b.ctl("ping", "E", "-c", "1")
	if err := lab.process.Process.Signal(syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	if err := lab.process.Wait(); err != nil {
		t.Error(err)
	}
	for _, pid := range lab.pids {
		if syscall.Kill(pid, 0) == nil {
			t.Errorf("process %d is still there", pid)
		}
	}
	if _, err := os.Stat(filepath.Dir(b.socket)); err == nil {
		t.Error("the lab's folder is still there")
	}
}

func TestLabCutsAndMendsAFoldersLink(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	// Port 1 cannot be had by an ordinary user, and is moved.
	for name, text := range map[string]string{
		"east.init": "HN = EAST; LOCALIDENTITY 1; LOAD line.part; ENDINIT;",
		"line.part": "ADD STATION OUT TYPE=BDLCDEDICATED (DIAL=\"tcp://127.0.0.1:1\", IDLETIMER=100ms);",
		"WEST.INIT": "HN = WEST; LOCALIDENTITY 2;\r\nadd station in type=bdlcdedicated listen=tcp://localhost:1;\r\nENDINIT;",
	} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	lab := startLab(t, folder)
	east := lab.hosts["EAST"]
	east.awaitHosts(1)
	if output := lab.enter("ON west STATION"); strings.Contains(output, ":1 ") || !strings.Contains(output, "ATTACHED") {
		t.Errorf("WEST's station: %s", output)
	}
	lab.enter("cut east west")
	east.awaitHosts(0)
	lab.enter("MEND WEST EAST")
	east.awaitHosts(1)

	// RELOAD takes the user's own file, and leaves the line where it was moved to.
	succeed(t, os.WriteFile(filepath.Join(folder, "east.init"), []byte("HN = EAST; LOCALIDENTITY 1; LOAD line.part; ADD HOST WEST #2; ENDINIT;"), 0o600))
	if output := lab.enter("ON east RELOAD"); !strings.Contains(output, "to add HOST WEST") || strings.Contains(output, "STATION") {
		t.Errorf("RELOAD: %s", output)
	}
	lab.enter("STOP east")
	succeed(t, os.WriteFile(filepath.Join(folder, "east.init"), []byte("NONSENSE;"), 0o600))
	if output := lab.enter("START east"); !strings.Contains(output, "east.init:1:1") || strings.Contains(output, "stopping") {
		t.Errorf("START with a faulty file: %s", output)
	}

	// A script in the background ends with the lab, children and all.
	fmt.Fprintln(lab.input, "ON west !sh -c 'echo child $$; exec sleep 600'; true &")
	child, err := strconv.Atoi(regexp.MustCompile(`child (\d+)`).FindStringSubmatch(lab.readThrough("child "))[1])
	succeed(t, err)
	fmt.Fprintln(lab.input, "QUIT")
	if err := lab.process.Wait(); err != nil {
		t.Error(err)
	}
	testnet.Await(t, "the script's child to end", func() bool {
		program, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", child))
		return len(program) == 0
	})
}
