// Package deck reads job decks. The sending host finds where each job begins and
// ends, where it goes and whom it logs on as. It passes the other control records
// on unchecked, for Settings to interpret at the receiving host.
package deck

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/language/textfile"
)

// The limits.
const (
	// MaxJob is the most bytes of one job's images.
	MaxJob = 1 << 20
	// MaxFile is the most bytes of a deck, with the files that it starts.
	MaxFile = 16 << 20
	// MaxJobs is the most jobs in a deck, and the most files that it starts.
	MaxJobs = 1000
	// MaxDepth is how deep ?START may nest.
	MaxDepth = 8

	maxControl = 1024
	maxRecord  = 16 << 10
	// maxAttributes bounds the control records that a deck passes on. MaxFile does not
	// suffice, since one of two bytes takes a hundred in memory.
	maxAttributes = 16 * MaxJobs
)

// Job is one job of a deck.
type Job struct {
	// Host is empty for the sender's own.
	Host, Name string
	// File and Line say where it begins.
	File string
	Line int
	// LogOn comes from USER and PASSWORD, which are not among the Records.
	LogOn   *hostpb.LogOn
	Records []*hostpb.JobRecord

	size  int
	named bool // it began with a control record, and is not just a file's text
	busy  bool // it holds more than blanks and comments
}

// Error is a mistake in a deck.
type Error struct {
	File string
	Line int // zero for the whole file
	Err  error
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
}

func (e *Error) Unwrap() error { return e.Err }

// Loader returns the bytes of a file that a deck starts.
type Loader func(path string) ([]byte, error)

// Read returns the jobs of a file's bytes. They go to host, unless that is empty
// and the deck names another. Every error is an *Error.
func Read(file string, data []byte, host string, load Loader) ([]*Job, error) {
	d := &deck{load: load}
	if err := d.read(file, data, strings.ToUpper(host), 0); err != nil {
		return nil, err
	}
	return d.jobs, nil
}

// deck is what a file shares with those that it starts.
type deck struct {
	load                    Loader
	jobs                    []*Job
	size, files, attributes int
}

// reader is the state within one file.
type reader struct {
	*deck
	file, host  string
	depth, line int
	job         *Job
	stream      *Job // the open STREAM's host, name, line and log-on
	framed      bool // the file has had ?AT, ?BEGIN or ?START
}

func (d *deck) read(file string, data []byte, host string, depth int) error {
	if d.size += len(data); d.size > MaxFile {
		return &Error{File: file, Err: fmt.Errorf("a deck is at most %d MiB", MaxFile>>20)}
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return &Error{File: file, Err: fmt.Errorf("%w, and a binary deck cannot be transferred", err)}
	}
	r, before := &reader{deck: d, file: file, host: host, depth: depth}, len(d.jobs)
	for line := range strings.Lines(text) {
		r.line++
		if err := r.take(strings.TrimSuffix(line, "\n")); err != nil {
			return r.locate(r.line, err)
		}
	}
	if r.stream != nil {
		return r.locate(r.stream.Line, errors.New("this STREAM has no ?TERMINATE"))
	}
	if err := r.end(); err != nil {
		return err
	}
	if len(d.jobs) == before {
		return r.locate(0, errors.New("it holds no job"))
	}
	return nil
}

func (r *reader) locate(line int, err error) error {
	if errors.As(err, new(*Error)) {
		return err
	}
	return &Error{r.file, line, err}
}

// indentedControl knows the control records that need not be in column one, as
// in a deck that was copied from a page. Any other indented ? is the job's own.
var indentedControl = regexp.MustCompile(`(?i)^\?(AT|BEGIN|END|TERMINATE|START|USER|USERCODE|PASSWORD|NAME|PRIORITY|MAXPROCTIME|ELAPSEDLIMIT|MEMORYLIMIT)([ =;]|$)`)

func (r *reader) take(line string) error {
	card := strings.TrimSpace(strings.Map(textfile.PlainRune, line))
	switch {
	case strings.HasPrefix(line, "??"):
		return r.image(line[1:], true)
	case !strings.HasPrefix(line, "?") && !indentedControl.MatchString(card):
		return r.image(line, card != "" && card[0] != '#' && card[0] != '%')
	case len(card) > maxControl:
		return fmt.Errorf("a control record is at most %d bytes", maxControl)
	case !utf8.ValidString(line):
		return errors.New("this control record is not in UTF-8 or UTF-16; save the file as one of those")
	}
	card = strings.TrimSpace(card[1:])
	if word, rest := keyword(card); word == "START" {
		return r.start(rest)
	}
	list, err := statements(card)
	for _, statement := range list {
		err = cmp.Or(err, r.control(statement))
	}
	return err
}

// current returns the open job. Text outside any begins one, which end judges.
func (r *reader) current(busy bool) *Job {
	if r.job == nil {
		r.job = &Job{Host: r.host, File: r.file, Name: filepath.Base(r.file)}
		if r.stream != nil {
			r.job.Host, r.job.Name = r.stream.Host, r.stream.Name
		}
	}
	if busy && !r.job.busy {
		r.job.Line, r.job.busy = cmp.Or(r.job.Line, r.line), true
	}
	return r.job
}

func (r *reader) image(line string, busy bool) error {
	job := r.current(busy)
	if job.size += len(line) + 1; job.size > MaxJob {
		return fmt.Errorf("a job is at most %d KiB", MaxJob>>10)
	}
	for text := line + "\n"; text != ""; {
		if n := len(job.Records); n == 0 || job.Records[n-1].GetControl() || len(job.Records[n-1].GetText()) == maxRecord {
			job.Records = append(job.Records, &hostpb.JobRecord{Line: uint32(r.line)})
		}
		last := job.Records[len(job.Records)-1]
		n := min(len(text), maxRecord-len(last.Text))
		last.Text, text = append(last.Text, text[:n]...), text[n:]
	}
	return nil
}

func (r *reader) control(statement string) error {
	switch word, rest := keyword(statement); word {
	case "AT":
		return r.at(rest)
	case "BEGIN":
		return r.begin("", rest)
	case "END":
		if second, more := keyword(rest); second != "JOB" && second != "" || strings.Trim(more, ".") != "" {
			return errors.New("a job ends with ?END JOB")
		} else if r.job == nil || !r.job.named && !r.job.busy {
			return errors.New("no job is open for this ?END JOB to end")
		}
		return r.end()
	case "TERMINATE":
		if r.stream == nil {
			return errors.New("no STREAM is open for this ?TERMINATE to end")
		} else if !strings.EqualFold(unquote(rest), r.stream.Name) {
			return fmt.Errorf("the STREAM of line %d ends with ?TERMINATE %s", r.stream.Line, r.stream.Name)
		}
		err := r.end()
		r.stream = nil
		return err
	case "USER", "USERCODE", "PASSWORD":
		return r.logOn(word, rest)
	default:
		if r.attributes++; r.attributes > maxAttributes {
			return fmt.Errorf("a deck sets at most %d attributes", maxAttributes)
		}
		job := r.current(true)
		if job.size += len(statement) + maxControl/16; job.size > MaxJob {
			return fmt.Errorf("a job is at most %d KiB", MaxJob>>10)
		}
		job.Records = append(job.Records, &hostpb.JobRecord{Line: uint32(r.line), Control: true, Text: []byte("?" + statement)})
		return nil
	}
}

// logOn takes a usercode or a password. Ahead of a stream's jobs it is for all of them.
func (r *reader) logOn(word, value string) error {
	job := r.stream
	if job == nil || r.job != nil && r.job.named {
		job = r.current(true)
	}
	if job.LogOn == nil {
		job.LogOn = new(hostpb.LogOn)
	}
	if word == "PASSWORD" {
		job.LogOn.Password = unquote(value)
		return nil
	}
	usercode, password, both := strings.Cut(value, "/")
	if usercode = unquote(usercode); usercode == "" || strings.ContainsAny(usercode, ` ,="`) {
		return errors.New("write ?USER = usercode/password")
	} else if job.LogOn.GetUsercode() != "" {
		return errors.New("the job already has a USER")
	}
	job.LogOn.Usercode = strings.ToUpper(usercode)
	if both {
		job.LogOn.Password = unquote(password)
	}
	return nil
}

// frame prepares for a record that stands between jobs.
func (r *reader) frame(host string) (string, error) {
	if r.job != nil && r.job.named {
		return "", fmt.Errorf("the job of line %d has no ?END JOB", r.job.Line)
	} else if host != "" && r.host != "" && host != r.host {
		return "", fmt.Errorf("this names host %s, but the deck was started for host %s", host, r.host)
	}
	if r.job != nil && r.job.busy {
		return "", r.outside()
	}
	r.framed, r.job = true, nil
	return cmp.Or(host, r.host), nil
}

func (r *reader) outside() error {
	return r.locate(r.job.Line, errors.New("this line is outside any job; a job begins with ?AT or ?BEGIN JOB"))
}

func (r *reader) at(text string) error {
	host, text, _ := strings.Cut(text, " ")
	word, rest := keyword(strings.TrimSpace(text))
	switch host = strings.ToUpper(unquote(host)); {
	case r.stream != nil:
		return fmt.Errorf("the STREAM of line %d has no ?TERMINATE", r.stream.Line)
	case host != "" && word == "BEGIN":
		return r.begin(host, rest)
	case host != "" && word == "" && rest == "":
		return r.begin(host, "JOB")
	case host == "" || word != "STREAM" || rest == "":
		return errors.New("write ?AT host BEGIN JOB, or ?AT host STREAM name")
	}
	host, err := r.frame(host)
	r.stream = &Job{Host: host, Name: unquote(rest), Line: r.line}
	return err
}

func (r *reader) begin(host, text string) error {
	word, name := keyword(text)
	if word != "JOB" {
		return errors.New("a job begins with BEGIN JOB")
	}
	if host == "" && r.job != nil && r.job.named && !r.job.busy { // ?AT stood alone, just before
		host, r.job = r.job.Host, nil
	}
	named, err := r.frame(host)
	if err != nil {
		return err
	}
	job := r.current(false)
	job.Name, job.Line, job.named = cmp.Or(unquote(name), job.Name), r.line, true
	if r.stream == nil {
		job.Host = named
	}
	return nil
}

func (r *reader) start(text string) error {
	file, host, err := ParseStart(text)
	if err == nil {
		host, err = r.frame(host)
	}
	switch r.files++; {
	case err != nil:
		return err
	case r.stream != nil:
		return fmt.Errorf("the STREAM of line %d has no ?TERMINATE", r.stream.Line)
	case r.depth == MaxDepth || r.files > MaxJobs:
		return fmt.Errorf("?START nests at most %d deep, and starts at most %d files; does a file start itself?", MaxDepth, MaxJobs)
	case !filepath.IsAbs(file):
		file = filepath.Join(filepath.Dir(r.file), file)
	}
	data, err := r.load(file)
	if err != nil {
		return err
	}
	return r.read(file, data, host, r.depth+1)
}

// end closes the open job, if there is one.
func (r *reader) end() error {
	job := r.job
	switch {
	case job == nil:
		return nil
	case !job.named && !job.busy:
		r.job = nil
		return nil
	case !job.named && r.framed && r.stream == nil:
		return r.outside()
	case len(r.jobs) == MaxJobs:
		return r.locate(job.Line, fmt.Errorf("a deck has at most %d jobs", MaxJobs))
	case job.LogOn == nil && r.stream != nil:
		job.LogOn = r.stream.LogOn
	}
	if job.LogOn != nil && (job.LogOn.GetUsercode() == "" || job.LogOn.GetPassword() == "") {
		return r.locate(job.Line, errors.New("this job needs both a usercode and a password, as ?USER = usercode/password"))
	}
	r.jobs, r.job = append(r.jobs, job), nil
	return nil
}
