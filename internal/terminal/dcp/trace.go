package dcp

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/openbna/bna/internal/terminal/ndl"
)

const (
	// MaxTrace is how many statements a trace keeps: the latest.
	MaxTrace = 1000
	// maxTracedText is how many of a statement's characters it keeps.
	maxTracedText = 80
)

// Step is a statement that was run.
type Step struct {
	At               time.Time
	Station, Request string
	SourceLine       int
	Statement        string
	// Effect has the characters that it moved, and what else came of it.
	Effect string
}

// Brief returns the statement, cut to a width that suits a table.
func (s Step) Brief() string {
	const width = 44
	if text := []rune(s.Statement); len(text) > width {
		return string(text[:width-1]) + "…"
	}
	return s.Statement
}

// trace is a line's recent steps. A nil one keeps nothing.
type trace struct {
	steps []Step
	start int // of the running request's steps
	// quiet holds the stations whose last traced request found no input. Only the first of
	// a series of those is kept, or idle polls would soon be all that there is.
	quiet map[*Station]bool

	// What the instruction in progress has done so far.
	text    []byte
	cut     bool
	remarks []string
}

// Trace begins a new trace, or ends and forgets the one there is.
func (l *Line) Trace(on bool) {
	if l.trace = nil; on {
		l.trace = &trace{quiet: map[*Station]bool{}}
	}
}

// Steps returns the trace, which ends with any statement that is waiting.
func (l *Line) Steps() (steps []Step, on bool) {
	if l.trace == nil {
		return nil, false
	}
	steps = slices.Clone(l.trace.steps[max(len(l.trace.steps)-MaxTrace, 0):])
	if l.running {
		steps = append(steps, l.step(&l.run.request.Code[l.run.next], "waiting"))
	}
	return steps, true
}

func (l *Line) step(in *ndl.Instruction, remark string) Step {
	t, r := l.trace, &l.run
	var effects []string
	if len(t.text) > 0 {
		effects = append(effects, ndl.SpellEBCDIC(t.text...))
	}
	if t.cut {
		effects[0] += "…"
	}
	if effects = append(effects, t.remarks...); remark != "" {
		effects = append(effects, remark)
	}
	step := Step{l.now, r.station.definition.Name, r.request.Name, in.SourceLine, in.Text, strings.Join(effects, ", ")}
	if step.Effect != "" && l.Secret() {
		step.Effect = "(hidden)"
	}
	return step
}

func (l *Line) record(in *ndl.Instruction, remark string) {
	t := l.trace
	if len(t.steps) == 2*MaxTrace {
		t.steps, t.start = slices.Delete(t.steps, 0, MaxTrace), max(t.start-MaxTrace, 0)
	}
	t.steps = append(t.steps, l.step(in, remark))
	t.text, t.cut, t.remarks = t.text[:0], false, t.remarks[:0]
}

func (t *trace) begin() {
	if t != nil {
		t.start = len(t.steps)
	}
}

func (t *trace) end(s *Station, quiet bool) {
	if quiet && t.quiet[s] {
		t.steps = t.steps[:t.start]
	}
	t.quiet[s] = quiet
}

func (t *trace) moved(c byte) {
	if t == nil {
		return
	}
	if t.cut = len(t.text) == maxTracedText; !t.cut {
		t.text = append(t.text, c)
	}
}

func (t *trace) remark(text string) {
	if t != nil && len(t.remarks) < 8 {
		t.remarks = append(t.remarks, text)
	}
}

func (t *trace) note(flag ndl.Toggles) {
	if t != nil && !slices.Contains(t.remarks, flag.Names()[0]) {
		t.remark(flag.Names()[0])
	}
}

func (t *trace) check(b byte) {
	if t != nil {
		t.remark(fmt.Sprintf("$%02X", b))
	}
}

func (t *trace) value(b byte) {
	if t != nil {
		t.remark(fmt.Sprint("now ", b))
	}
}
