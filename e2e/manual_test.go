package e2e

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/openbna/bna/internal/testing/testnet"
)

// patience bounds the wait for a command, and for the network to settle as a page shows it.
const patience = 30 * time.Second

var (
	fencedBlock  = regexp.MustCompile("(?ms)^```(\\w*) ?(\\S*)\n(.*?)^```$")
	promptedLine = regexp.MustCompile(`^(\$|[A-Z]+>) (.*)`)
	loopbackPort = regexp.MustCompile(`127\.0\.0\.1:\d+`)
	// labBackground is a line from a command that the lab has left running.
	labBackground = regexp.MustCompile(`(?m)^\[[A-Z]+\] .*\n`)
	// An inquiry changes nothing, so it is repeated until it shows what the page does.
	inquiry = regexp.MustCompile(`^(ON \w+ |!?bnactl (--socket \S+ )?)?(HOST|ROUTINGS|STATION|TRACE|decode|queue list)\b`)
)

// TestTheManualsExamplesWork does what each page tells its reader to, in a folder that
// stands for a clone. CONTRIBUTING.md has the notation.
func TestTheManualsExamplesWork(t *testing.T) {
	t.Parallel()
	mustHaveOne := []string{"tour", "joining", "files", "queue", "programming", "x25", "ndl", "records", "teaching"}
	pages, err := filepath.Glob("../docs/*.md")
	succeed(t, err)
	for _, page := range pages {
		text, err := os.ReadFile(page)
		succeed(t, err)
		if !strings.Contains(string(text), "```console\n") {
			continue
		}
		name := strings.TrimSuffix(filepath.Base(page), ".md")
		mustHaveOne = slices.DeleteFunc(mustHaveOne, func(other string) bool { return other == name })
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			newReader(t).follow(withFreePorts(t, string(text)))
		})
	}
	if len(mustHaveOne) > 0 {
		t.Errorf("these pages have no example to run: %v", mustHaveOne)
	}
}

func withFreePorts(t *testing.T, page string) string {
	free := map[string]string{}
	return loopbackPort.ReplaceAllStringFunc(page, func(address string) string {
		if free[address] == "" {
			free[address] = testnet.FreeAddress(t)
		}
		return free[address]
	})
}

// shows reports whether output is what a page shows. An ellipsis stands for any text in
// its line, or alone for any lines. The width of a run of blanks does not count.
func shows(shown []string, output string) bool {
	pattern := "^"
	for _, line := range shown {
		if line = strings.Join(strings.Fields(line), " "); line == "…" {
			pattern += `(.*\n)*`
		} else if line != "" {
			pattern += strings.ReplaceAll(regexp.QuoteMeta(line), "…", ".*") + `\n`
		}
	}
	var text strings.Builder
	for line := range strings.Lines(output) {
		if words := strings.Fields(line); len(words) > 0 {
			text.WriteString(strings.Join(words, " ") + "\n")
		}
	}
	return regexp.MustCompile(pattern + "$").MatchString(text.String())
}

func TestShownOutputIsComparedWhole(t *testing.T) {
	const output = "NODE  HOST\n   1  A.\n\n   2  B\n"
	for shown, want := range map[string]bool{
		"NODE HOST|1 A.|2 B": true, "…|2 B": true, "NODE …|…": true, "…|NODE HOST|… A.|2 B|…": true,
		"": false, "NODE HOST|1 A.": false, "1 A.|2 B": false, "NODE …": false, "…|2 .": false,
		"…|1 A|…": false, "…|2 B|1 A.|…": false, "…|2 B|3 C": false,
	} {
		if shows(strings.Split(shown, "|"), output) != want {
			t.Errorf("%q should match: %v", shown, want)
		}
	}
}

// reader is someone at a shell, who may have a lab open.
type reader struct {
	t           *testing.T
	folder      string
	environment []string

	lab        io.Writer
	labOutput  string // the file that it writes
	labRead    int
	labPrompt  string
	background []string // the lab's background lines that no command has yet shown
}

func newReader(t *testing.T) *reader {
	folder, tools := testnet.ShortDir(t), t.TempDir()
	succeed(t, os.CopyFS(filepath.Join(folder, "examples"), os.DirFS("../examples")))
	// Go runs in the real clone, where the build cache serves it.
	realGo, err := exec.LookPath("go")
	succeed(t, err)
	clone, err := filepath.Abs("..")
	succeed(t, err)
	succeed(t, os.WriteFile(filepath.Join(tools, "go.sh"), fmt.Appendf(nil, "#!/bin/sh\nexec '%s' -C '%s' \"$@\"\n", realGo, clone), 0o600))
	// A file that this process has written may still be open in a child of it, and could not be run.
	succeed(t, exec.Command("install", filepath.Join(tools, "go.sh"), filepath.Join(tools, "go")).Run())
	path := strings.Join([]string{filepath.Dir(bnad), tools, os.Getenv("PATH")}, ":")
	return &reader{t: t, folder: folder, environment: append(os.Environ(), "PATH="+path, "BNA_SOCKET="+filepath.Join(folder, "none.sock"))}
}

func (r *reader) follow(page string) {
	for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
		kind, file, text := block[1], block[2], block[3]
		if file != "" {
			r.save(file, text)
		}
		if kind != "console" {
			continue
		}
		for lines := strings.Split(text, "\n"); len(lines) > 0; {
			typed := promptedLine.FindStringSubmatch(lines[0])
			if typed == nil {
				r.t.Fatalf("%q has no prompt", lines[0])
			}
			end := 1
			for end < len(lines) && !promptedLine.MatchString(lines[end]) {
				end++
			}
			r.check(typed[1], typed[2], lines[1:end])
			lines = lines[end:]
		}
	}
}

// save writes a file that the page lists. One that the clone has must hold the listing.
func (r *reader) save(name, text string) {
	path := filepath.Join(r.folder, name)
	if !strings.HasPrefix(name, "examples/") {
		succeed(r.t, os.MkdirAll(filepath.Dir(path), 0o700))
		succeed(r.t, os.WriteFile(path, []byte(text), 0o600))
	} else if content, err := os.ReadFile(path); err != nil || !strings.Contains(string(content), text) {
		r.t.Errorf("%s does not hold what the page lists (%v)", name, err)
	}
}

// check enters a command, and compares what follows with what the page shows.
func (r *reader) check(prompt, command string, shown []string) {
	enter := r.enterAtShell
	if prompt != "$" {
		if enter = r.enterInLab; prompt != r.labPrompt {
			r.t.Fatalf("%s %s: the lab's prompt is %q", prompt, command, r.labPrompt)
		}
	}
	inBackground := func(line string) bool { return labBackground.MatchString(line + "\n") }
	direct := slices.DeleteFunc(slices.Clone(shown), inBackground)
	deadline := time.Now().Add(patience)
	for output := enter(command); !shows(direct, output); output = enter(command) {
		if !inquiry.MatchString(command) || time.Now().After(deadline) {
			r.t.Fatalf("%s %s\nThe page shows:\n%s\nIt printed:\n%s", prompt, command, strings.Join(direct, "\n"), output)
		}
		time.Sleep(time.Second / 2)
	}
	for _, line := range shown {
		if inBackground(line) {
			r.awaitBackground(line)
		}
	}
}

func (r *reader) enterAtShell(command string) string {
	command = strings.Replace(command, "go run ./cmd/bnad", "bnad", 1) // it is built already
	if strings.HasPrefix(command, "bnad lab") {
		r.lab, r.labOutput = r.start("exec " + command)
		r.labRead = 0
		banner := r.readLabThrough("QUIT ends it.\n")
		r.labPrompt = strings.Fields(strings.Split(banner, "\n")[1])[0] + ">"
		return banner
	}
	if command, ok := strings.CutSuffix(command, " &"); ok {
		r.start("exec " + command)
		return ""
	}
	_, output := r.start(fmt.Sprintf("(%s\n) </dev/null; echo \"END $?\"", command))
	end := regexp.MustCompile(`END (\d+)\n$`)
	var text string
	r.await(func() (string, bool) {
		text = r.read(output)
		return text, end.MatchString(text)
	}, command+" to end")
	// A command that fails has to say so.
	if status := end.FindStringSubmatch(text)[1]; status != "0" && !strings.Contains(text, "bnactl: ") {
		return text
	}
	return end.ReplaceAllString(text, "")
}

// start runs a script until the test ends. It returns its input, and the file of its output.
func (r *reader) start(script string) (io.Writer, string) {
	output, err := os.CreateTemp(r.t.TempDir(), "")
	succeed(r.t, err)
	defer output.Close()
	sh := exec.Command("/bin/sh", "-c", script)
	sh.Dir, sh.Env, sh.Stdout, sh.Stderr = r.folder, r.environment, output, output
	sh.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := sh.StdinPipe()
	succeed(r.t, err)
	succeed(r.t, sh.Start())
	r.t.Cleanup(func() {
		_ = syscall.Kill(-sh.Process.Pid, syscall.SIGTERM)
		_ = sh.Wait()
	})
	return input, output.Name()
}

func (r *reader) enterInLab(command string) string {
	if words := strings.Fields(command); len(words) == 2 && words[0] == "ON" {
		r.labPrompt = words[1] + ">"
	}
	if command == "QUIT" {
		r.labPrompt = ""
		fmt.Fprintln(r.lab, command)
		return ""
	}
	// The lab has no prompt without a terminal, so its answer to a mistake marks the end.
	const end = "the lab has no host END; LAB lists them\n"
	fmt.Fprintf(r.lab, "%s\nON END\n", command)
	return strings.TrimSuffix(r.readLabThrough(end), end)
}

// readLabThrough returns the lab's next output, and sets its background lines aside.
func (r *reader) readLabThrough(end string) (output string) {
	r.await(func() (string, bool) {
		unread := r.read(r.labOutput)[r.labRead:]
		before, _, found := strings.Cut(unread, end)
		output = before + end
		return unread, found
	}, "the lab to answer")
	r.labRead += len(output)
	r.background = append(r.background, labBackground.FindAllString(output, -1)...)
	return labBackground.ReplaceAllString(output, "")
}

func (r *reader) awaitBackground(shown string) {
	r.await(func() (string, bool) {
		if stray := r.enterInLab(""); stray != "" {
			r.t.Fatalf("the lab printed %q unasked", stray)
		}
		i := slices.IndexFunc(r.background, func(line string) bool { return shows([]string{shown}, line) })
		if i >= 0 {
			r.background = slices.Delete(r.background, i, i+1)
		}
		return strings.Join(r.background, ""), i >= 0
	}, shown)
}

// await waits for a condition, which also returns what has been printed so far.
func (r *reader) await(condition func() (string, bool), what string) {
	for deadline := time.Now().Add(4 * patience); ; time.Sleep(30 * time.Millisecond) { // it may be compiling
		printed, done := condition()
		if done {
			return
		}
		if time.Now().After(deadline) {
			r.t.Fatalf("waited in vain for %s, after:\n%s", what, printed)
		}
	}
}

func (r *reader) read(file string) string {
	text, err := os.ReadFile(file)
	succeed(r.t, err)
	return string(text)
}
