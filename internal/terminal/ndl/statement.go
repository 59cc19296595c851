package ndl

import (
	"slices"
	"strconv"
	"strings"
)

const maxLabel = 99999 // 2.3.2

// compiler turns the statements of one request into instructions.
type compiler struct {
	*parser
	request  *Request
	labels   map[int]Branch
	switches map[int][]Action
	// jumps are the labels that branches name. Until the request's end, such a branch
	// holds firstJump less its index here.
	jumps []jump
	depth int
	sound bool // no statement had a fault
}

type jump struct {
	label int
	at    position
}

const firstJump Branch = -3

func (p *parser) request() {
	name := p.identifier(522, "a request")
	p.colon()
	c := &compiler{parser: p, labels: map[int]Branch{}, switches: map[int][]Action{}, sound: true,
		request: &Request{definition: definition{Name: name.name, at: name.at}, showCode: p.showCode[name.at.line], characters: map[byte]position{}}}
	for !p.atDefinition() {
		c.sentence()
	}
	c.link()
	p.requests.add(p, c.request, false)
}

// sentence compiles a statement and its period, which may be left out before END.
func (c *compiler) sentence() {
	depth := c.depth
	if c.try(func() {
		if c.statement(); c.previous().text == ":" {
			c.accept(".") // a label alone needs none
		} else if !c.is("END") || depth == 0 {
			c.period()
		}
	}) {
		return
	}
	c.depth, c.sound = depth, false
	// Blocks within the faulty statement are still compiled, or their ENDs would be strays.
	for !c.atDefinition() && !c.accept(".") && (depth == 0 || !c.is("END") || c.ahead(1).text != ".") {
		if c.is("BEGIN") {
			c.sentence()
			return
		}
		c.take()
	}
}

func (c *compiler) here() Branch { return Branch(len(c.request.Code)) }

// emit adds an instruction for the tokens from start up to the next one.
func (c *compiler) emit(start int, in Instruction) {
	var text strings.Builder
	for i, t := range c.tokens[start:c.next] {
		if i > 0 && !slices.Contains([]string{",", ":", "]", ")"}, t.text) && !slices.Contains([]string{"[", "(", ":"}, c.tokens[start+i-1].text) &&
			(t.text != "[" || !slices.Contains([]string{"TOG", "TALLY", "ERROR", "BREAK"}, c.tokens[start+i-1].text)) {
			text.WriteByte(' ')
		}
		text.WriteString(t.text)
	}
	in.SourceLine, in.Text = c.tokens[start].at.line, text.String()
	c.request.Code = append(c.request.Code, in)
}

func (c *compiler) statement() {
	if c.depth++; c.depth > MaxDepth {
		c.refuse(c.peek().at, "statements are nested more than %d deep; use GO TO", MaxDepth)
	}
	defer func() { c.depth-- }()
	for c.peek().kind == integer {
		at, label := c.peek().at, c.labelNumber()
		c.expect(":")
		if _, taken := c.labels[label]; taken {
			c.errorf(at, 452, "this request already has a label %d; choose another number", label)
		}
		if c.labels[label] = c.here(); c.atDefinition() || c.is("END", ".") {
			return
		}
	}
	switch start := c.next; {
	case c.accept("BEGIN"):
		for !c.accept("END") {
			if c.atDefinition() {
				c.fail(c.tokens[start].at, 722, "this BEGIN has no END; add one")
			}
			c.sentence()
		}
	case c.accept("IF"):
		c.conditional(start)
	case c.accept("ERROR"):
		c.errorSwitch()
	default:
		c.emit(start, c.simple())
	}
}

func (c *compiler) conditional(start int) {
	test := c.test()
	c.emit(start, Instruction{Op: OpUnless, Test: test})
	open := c.here() - 1
	if !c.accept("THEN") {
		c.fail(c.previous().end(), 451, "THEN is missing before %s; add it. A condition has one test, with no AND or OR", c.peek())
	}
	if c.statement(); c.is(".") && c.ahead(1).text == "ELSE" {
		c.take()
	}
	if start = c.next; c.accept("ELSE") {
		c.emit(start, Instruction{Op: OpGoTo})
		c.request.Code[open].Else, open = c.here(), c.here()-1
		c.statement()
	}
	c.request.Code[open].Else = c.here()
}

var statementWords = strings.Fields(`BEGIN IF GO INITIATE INITIALIZE FINISH FETCH STORE SUM TRANSMIT RECEIVE TERMINATE ERROR
	BREAK DELAY INCREMENT SHIFT`)

// simple compiles a statement that holds no other.
func (c *compiler) simple() Instruction {
	if c.atVariable() || c.atToggle() && (!c.is("BREAK") || c.ahead(1).text == "[") {
		return c.assignment()
	}
	if c.is("GOTO") {
		c.fail(c.peek().at, 450, "GOTO is not a statement; write GO TO")
	}
	switch c.oneOf(450, "a statement", statementWords...) {
	case "GO":
		c.accept("TO")
		return Instruction{Op: OpGoTo, Else: c.label()}
	case "INITIATE":
		op := OpInitiateReceive
		if c.oneOf(455, "what INITIATE takes", "RECEIVE", "TRANSMIT") == "TRANSMIT" {
			op = OpInitiateTransmit
		}
		return Instruction{Op: op, Time: c.delayPart()}
	case "FINISH":
		c.oneOf(464, "what FINISH takes", "TRANSMIT")
		return Instruction{Op: OpFinish, Time: c.delayPart()}
	case "INITIALIZE":
		if c.is("TALLY", "TOG") {
			return c.header(OpInitialize)
		}
		return Instruction{Op: OpInitialize, Item: c.namedItem(456, "what INITIALIZE takes", "BCC", "TEXT", "TRAN", "BLKN", "TALLY", "TOG")}
	case "FETCH":
		return Instruction{Op: OpFetch, Else: c.onlyAction("ENDOFBUFFER", 453)}
	case "STORE":
		return c.store()
	case "SUM":
		c.needs("BCC")
		if c.atStatementEnd() || c.accept("CHAR") || c.accept("CHARACTER") {
			return Instruction{Op: OpSum, Left: Value{Variable: VarCharacter}}
		}
		return Instruction{Op: OpSum, Left: Value{Literal: c.character(457)}}
	case "TRANSMIT":
		return c.transmit()
	case "RECEIVE":
		return c.receive()
	case "TERMINATE":
		return c.terminate()
	case "BREAK":
		return c.breakStatement()
	case "DELAY":
		c.expect("(")
		in := Instruction{Op: OpDelay, Time: c.time()}
		c.expect(")")
		return in
	case "INCREMENT":
		in := Instruction{Op: OpIncrement, Item: c.namedItem(710, "what INCREMENT takes", "TRAN", "BLKN", "SEQUENCE")}
		if in.Item == ItemSequence {
			in.Else = c.onlyAction("SEQERR", 453)
		}
		return in
	}
	if c.oneOf(405, "what SHIFT takes", "UP", "DOWN") == "UP" {
		return Instruction{Op: OpShift, Case: Figures}
	}
	return Instruction{Op: OpShift, Case: Letters}
}

func (c *compiler) atStatementEnd() bool { return c.is(".", "END", "ELSE") || c.atDefinition() }

// needs records that the request asks something of its terminal or its station.
func (c *compiler) needs(what string) {
	if !slices.ContainsFunc(c.request.uses, func(u use) bool { return u.what == what }) {
		c.request.uses = append(c.request.uses, use{what, c.previous().at})
	}
}

func (c *compiler) labelNumber() int { return c.choice(540, "a label", 0, maxLabel) }

func (c *compiler) label() Branch {
	at := c.peek().at
	c.jumps = append(c.jumps, jump{c.labelNumber(), at})
	return firstJump - Branch(len(c.jumps)-1)
}

// link gives each branch its instruction, and the request an end.
func (c *compiler) link() {
	targets := make([]Branch, len(c.jumps))
	for i, j := range c.jumps {
		var ok bool
		if targets[i], ok = c.labels[j.label]; !ok && c.sound {
			c.errorf(j.at, 540, "request %s has no label %d; put %[2]d: before a statement", c.request.Name, j.label)
		}
	}
	code, end := c.request.Code, c.here()
	open := end == 0 || !code[end-1].final()
	resolve := func(b *Branch) {
		if *b <= firstJump {
			*b = targets[firstJump-*b]
		}
		open = open || *b == end
	}
	for i := range code {
		// The jump over an ELSE may follow a statement that never reaches it.
		was := open
		if resolve(&code[i].Else); code[i].Text == "ELSE" && code[i-1].final() {
			open = was
		}
		for j := range code[i].Actions {
			resolve(&code[i].Actions[j].Branch)
		}
	}
	if open && c.sound {
		c.warnf(c.request.at, 454, "request %s can run past its last statement; TERMINATE NORMAL is assumed there", c.request.Name)
	}
	c.request.Code = append(c.request.Code, Instruction{Op: OpTerminate, Ending: Normal, SourceLine: c.previous().at.line, Text: "(end)"})
}

// final reports whether an instruction never goes on to the next.
func (in *Instruction) final() bool {
	return in.Op == OpGoTo || in.Op == OpTerminate && (in.Ending == Normal || in.Ending == Failure || in.Ending == NoInput)
}

func (c *compiler) terminate() Instruction {
	ending := Ending(c.oneOf(454, "what TERMINATE takes", "NORMAL", "ERROR", "NOINPUT", "BLOCK", "ENABLEINPUT", "LOGICALACK"))
	switch ending {
	case Block:
		c.needs("BLOCKED")
	case LogicalAck:
		if c.needs("LOGICALACK"); c.accept("(") {
			c.oneOf(711, "what LOGICALACK takes", "RETURN")
			c.expect(")")
			ending = LogicalAckReturn
		}
	}
	return Instruction{Op: OpTerminate, Ending: ending}
}

func (c *compiler) breakStatement() Instruction {
	in := Instruction{Op: OpBreak, Time: Standard}
	if c.expect("("); !c.accept("*") {
		in.Time = c.time()
	}
	if c.expect(","); !c.accept("NULL") {
		in.After = c.time()
	}
	c.expect(")")
	return in
}

func (c *compiler) store() Instruction {
	in := Instruction{Op: OpStore}
	switch {
	case c.is("TALLY", "TOG"):
		return c.header(OpStore)
	case c.accept("SEQUENCE"):
		return Instruction{Op: OpStore, Item: ItemSequence}
	case c.atStatementEnd() || c.is("[", "(") || c.accept("CHAR") || c.accept("CHARACTER"):
	default:
		in.Item, in.String = ItemString, c.joined(458, 301)
	}
	c.request.Stores = true
	in.Else = c.onlyAction("ENDOFBUFFER", 453)
	return in
}

// header compiles a list of tallies and toggles.
func (c *compiler) header(op Op) Instruction {
	in := Instruction{Op: op, Item: ItemHeader}
	c.list(func() {
		if c.oneOf(738, "a tally or a toggle", "TALLY", "TOG") == "TALLY" {
			in.Tallies[c.subscript(462, "a tally's number", 2)] = true
		} else {
			in.Toggles |= 1 << c.subscript(463, "a toggle's number", 7)
		}
	})
	return in
}

func (c *compiler) subscript(number int, what string, most int) int {
	c.expect("[")
	n := c.choice(number, what, 0, most)
	c.expect("]")
	return n
}

func (b Branch) String() string {
	switch b {
	case Abort:
		return "error"
	case Ignore:
		return "null"
	}
	return strconv.Itoa(int(b))
}
