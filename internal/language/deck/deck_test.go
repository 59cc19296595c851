package deck

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func load(path string) ([]byte, error) {
	text, ok := map[string]string{
		"plain": "echo one\n", "two words": "echo two\n", "routed": "?AT C BEGIN JOB R\necho three\n?END JOB\n", "loop": "?START loop\n",
	}[path]
	if !ok {
		return nil, fs.ErrNotExist
	}
	return []byte(text), nil
}

func describe(jobs []*Job) string {
	var lines []string
	for _, job := range jobs {
		text := job.Host + ":" + job.Name
		if job.LogOn != nil {
			text += " as " + job.LogOn.GetUsercode() + "/" + job.LogOn.GetPassword()
		}
		for _, record := range job.Records {
			text += fmt.Sprintf(" %q", record.GetText())
		}
		lines = append(lines, text)
	}
	return strings.Join(lines, " | ")
}

var decks = []struct{ text, host, want string }{
	{"?AT B STREAM S\necho a\necho b\n?TERMINATE s\n", "", `B:S "echo a\necho b\n"`},
	{"?START JOB plain: HOSTNAME = b\n", "", `B:plain "echo one\n"`},
	{"?AT B BEGIN JOB\necho a\n?END JOB\n", "", `B:deck "echo a\n"`},
	{"?START JOB routed\n", "", `C:R "echo three\n"`},
	{`?start "two words"; hostname=B;`, "", `B:two words "echo two\n"`},
	{"#!/bin/sh\necho a", "b", `B:deck "#!/bin/sh\necho a\n"`},
	{"?AT B BEGIN JOB X;\na\n?END JOB.\n\n% next\n?AT C\n?BEGIN JOB Y\nb\n", "", `B:X "a\n" | C:Y "b\n"`},
	{"?AT B STREAM S\n?USER=ann/p\n?BEGIN JOB X\na\n?END JOB\n?BEGIN JOB\nb\n?END JOB\n?TERMINATE S", "", `B:X as ANN/p "a\n" | B:S as ANN/p "b\n"`},
	{"?AT B BEGIN JOB X; USER = ann/\"a;B/c\"; PRIORITY=5\n??a\n  ? b : c\n", "", `B:X as ANN/a;B/c "?PRIORITY=5" "?a\n  ? b : c\n"`},
	{"?AT B BEGIN JOB; % for the 3.5\" disks; NAME = X\na\n?% one \" more\n?END JOB\n", "", `B:deck "a\n"`},
	{"   ?AT B BEGIN JOB\n   ?USERCODE ann\n?PASSWORD = “Se cret”\n   a\n   ?END JOB\n", "", `B:deck as ANN/Se cret "   a\n"`},
}

func TestForms(t *testing.T) {
	for _, test := range decks {
		windows := strings.ReplaceAll(test.text, "\n", "\r\n")
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
		for _, text := range []string{test.text, "\uFEFF" + windows, wide} {
			jobs, err := Read("deck", []byte(text), test.host, load)
			if got := describe(jobs); err != nil || got != test.want {
				t.Errorf("%q gave %s, %v; want %s", text, got, err, test.want)
			}
		}
	}
}

func TestMistakesNameTheirLineAndNeverThePassword(t *testing.T) {
	for text, want := range map[string]string{
		"\n# nothing\n":                            "deck: it holds no job",
		"a\x00b\x00\x00\x00c":                      "binary",
		"\n?AT B STREAM S\na\n":                    "deck:2: this STREAM has no ?TERMINATE",
		"?AT B STREAM S\n?TERMINATE T\n":           "deck:2: the STREAM of line 1 ends with",
		"?AT B BEGIN JOB\na\n?AT B BEGIN JOB\n":    "deck:3: the job of line 1 has no ?END JOB",
		"?AT B BEGIN JOB\n?END JOB\n\nstray\n":     "deck:4: this line is outside any job",
		"stray\n?AT B BEGIN JOB\n":                 "deck:1: this line is outside any job",
		"?END JOB\n":                               "deck:1: no job is open",
		"?AT C BEGIN JOB\n":                        "deck:1: this names host C, but the deck was started for host B",
		"?START loop\n":                            "loop:1: ?START nests at most",
		"?START missing\n":                         "deck:1: file does not exist",
		"?USER ann hunter2\n":                      "deck:1: write ?USER",
		"?USER ann/\"hunter2\n":                    "deck:1: a quote is not closed",
		"?PASSWORD hunter2\na\n":                   "deck:1: this job needs both",
		"?USER ann/hunter2\xe9\n":                  "deck:1: this control record is not in UTF-8",
		"?NAME " + strings.Repeat("n", maxControl): "deck:1: a control record is at most 1024 bytes",
		strings.Repeat("\n", MaxFile+1):            "deck: a deck is at most 16 MiB",
		strings.Repeat("1234567\n", MaxJob/8+1):    "a job is at most 1024 KiB",
		strings.Repeat("?BEGIN JOB\n?END\n", 1001): "at most 1000 jobs",
	} {
		_, err := Read("deck", []byte(text), "B", load)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.40q gave %v, want %q", text, err, want)
		}
	}
}

// A control record of two bytes takes a hundred in memory, and a node reads the decks of other hosts.
func TestADeckOfTinyControlRecordsIsBounded(t *testing.T) {
	job := "?BEGIN JOB\n?" + strings.Repeat("a;", 500) + "\n?END JOB\n"
	if _, err := Read("deck", []byte(strings.Repeat(job, 32)), "B", load); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	if _, err := Read("deck", []byte(strings.Repeat(job, 33)), "B", load); err == nil || !strings.Contains(err.Error(), "deck:98: a deck sets at most 16000 attributes") {
		t.Errorf("past the limit: %v", err)
	}
}

func TestInterpret(t *testing.T) {
	var s Settings
	for _, record := range []string{`?name = "A B"`, "#PRIORITY 7", "?MAXPROCTIME=90", "?ELAPSEDLIMIT = 2H", "?MEMORYLIMIT=4096", "?END JOB"} {
		if err := s.Interpret([]byte(record)); err != nil {
			t.Errorf("%s: %v", record, err)
		}
	}
	if a := &s.Attributes; s.Name != "A B" || a.GetPriority() != 7 || a.GetMemoryLimit() != 4096 ||
		a.GetMaxProcTime().AsDuration() != 90*time.Second || a.GetElapsedLimit().AsDuration() != 2*time.Hour {
		t.Errorf("got %q %v", s.Name, a)
	}
	for _, record := range []string{"", "?USRE=ann/hunter2", "?PRIORITY=hunter2", "?MAXPROCTIME=hunter2", "?ELAPSEDLIMIT=1h30"} {
		if err := s.Interpret([]byte(record)); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q gave %v", record, err)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, test := range decks {
		f.Add([]byte(test.text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		jobs, err := Read("deck", data, "", load)
		if err != nil && !errors.As(err, new(*Error)) || (err == nil) == (len(jobs) == 0) {
			t.Fatalf("%d jobs, %v", len(jobs), err)
		}
		for _, job := range jobs {
			for _, record := range job.Records {
				if len(record.GetText()) > maxRecord {
					t.Fatalf("a record of %d bytes", len(record.GetText()))
				} else if !record.GetControl() {
					continue
				}
				if word, _ := keyword(string(record.GetText()[1:])); word == "USER" || word == "PASSWORD" {
					t.Fatalf("%q is sent", record.GetText())
				}
				_ = new(Settings).Interpret(record.GetText())
			}
		}
	})
}
