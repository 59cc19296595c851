package ndl

import (
	"slices"
	"strings"
)

// This file compiles TRANSMIT and RECEIVE, with their actions and error switches.

var items = map[string]Item{
	"CHAR": ItemCharacter, "CHARACTER": ItemCharacter, "TEXT": ItemText, "TRAN": ItemTran, "BLKN": ItemBlockNumber,
	"BCC": ItemBCC, "SEQUENCE": ItemSequence,
}

// namedItem takes one of some items, and records what it needs of the terminal.
func (c *compiler) namedItem(number int, what string, choices ...string) Item {
	item := items[c.oneOf(number, what, choices...)]
	if need := map[Item]string{ItemBCC: "BCC", ItemTran: "TRAN", ItemBlockNumber: "BLOCKED"}[item]; need != "" {
		c.needs(need)
	}
	return item
}

// item takes what TRANSMIT or RECEIVE moves. An ADDRESS is that of the statement's own
// direction unless it says otherwise.
func (c *compiler) item(in *Instruction, direction string, others ...string) {
	named := slices.Concat(others, []string{"CHAR", "CHARACTER", "TEXT", "TRAN", "BLKN", "BCC"})
	switch {
	case c.atStatementEnd() || c.is("[", "("):
	case c.accept("ADDRESS"):
		if inner := c.ahead(1).text; c.is("(") && (inner == "RECEIVE" || inner == "TRANSMIT") {
			c.next += 2
			c.expect(")")
			direction = inner
		}
		if in.Item = ItemReceiveAddress; direction == "TRANSMIT" {
			in.Item = ItemTransmitAddress
		}
		c.needs(direction + " ADDRESS")
	case c.is(named...):
		in.Item = c.namedItem(460, "an item", named...)
	case c.atString():
		at := c.peek().at
		in.Item, in.String = ItemString, c.string()
		c.onLine(at, in.String...)
	default:
		c.notAString(460, "an item", append(named, "ADDRESS")...)
	}
}

// onLine records characters that must cross the line, to be held against each terminal's code.
func (c *compiler) onLine(at position, characters ...byte) {
	for _, character := range characters {
		if _, known := c.request.characters[character]; !known {
			c.request.characters[character] = at
		}
	}
}

// open takes the bracket or the parenthesis before some actions, and returns what closes them.
func (c *compiler) open() (closer string, ok bool) {
	if !c.is("[", "(") {
		return "", false
	}
	return map[string]string{"[": "]", "(": ")"}[c.take().text], true
}

func (c *compiler) labelOrNull() Branch {
	if c.accept("NULL") {
		return Ignore
	}
	if c.peek().kind != integer {
		c.expected(702, "a label or NULL", "TIMEOUT:9 or TIMEOUT:NULL")
	}
	return c.label()
}

// actionLabel takes what follows an action's item. With nothing there, the action goes
// to the next statement.
func (c *compiler) actionLabel() Branch {
	if c.accept(":") {
		return c.labelOrNull()
	}
	return c.here() + 1
}

// onlyAction takes the action of a statement that has one condition, whose name may be left out.
func (c *compiler) onlyAction(condition string, number int) Branch {
	closer, ok := c.open()
	if !ok {
		return Abort
	}
	var branch Branch
	if c.is("NULL") || c.peek().kind == integer {
		branch = c.labelOrNull()
	} else {
		c.oneOf(number, "this statement's condition", condition)
		branch = c.actionLabel()
	}
	c.expect(closer)
	return branch
}

func (c *compiler) transmit() Instruction {
	in := Instruction{Op: OpTransmit}
	c.item(&in, "TRANSMIT", "SEQUENCE")
	if inner := c.ahead(1); c.is("[", "(") && (inner.text == "ERROR" || inner.kind == integer) {
		c.fail(inner.at, 701, "only RECEIVE takes an error switch; write [BREAK:label]")
	}
	in.Else = c.onlyAction("BREAK", 469)
	return in
}

func (c *compiler) receive() Instruction {
	in := Instruction{Op: OpReceive, Time: Standard}
	// A parenthesis may also begin the actions of a RECEIVE that has no item.
	inner, after := c.ahead(1), c.ahead(2)
	timed := inner.kind == integer && (after.kind == word || inner.text == "0" && after.text == ")") || c.atFraction(1)
	if c.is("(") && (inner.text == "NULL" || inner.text == ")" || timed) {
		c.take()
		switch in.Time = 0; {
		case c.is(")"):
			c.expected(617, "a time or NULL", "RECEIVE (2 SEC)")
		case !c.accept("NULL"):
			if in.Time = c.time(); in.Time == 0 {
				c.errorf(inner.at, 688, "a timeout cannot be zero; write NULL to wait without limit")
			}
		}
		c.expect(")")
	}
	c.item(&in, "RECEIVE")
	c.request.Stores = c.request.Stores || in.Item == ItemText
	if closer, ok := c.open(); ok {
		switched := false
		c.list(func() { c.action(&in, &switched) })
		c.expect(closer)
	}
	return in
}

// itemErrors gives the one error of its own that each item can have.
var itemErrors = map[Item]Toggles{
	ItemString: FormatError, ItemText: EndOfBuffer, ItemReceiveAddress: AddressError, ItemTransmitAddress: AddressError,
	ItemTran: TranError, ItemBlockNumber: BlockNumberError, ItemBCC: BCCError,
}

var (
	specialWords = strings.Fields("END BACKSPACE LINEDELETE WRU CONTROL")
	switchWords  = strings.Fields("TIMEOUT PARITY STOPBIT BUFOVFL BREAK LOSSOFCARRIER")
	errorWords   = append(strings.Fields("BCCERR ADDERR TRANERR FORMATERR ENDOFBUFFER BLKNERR"), switchWords...)
)

// receiveError returns the flag of one of errorWords.
func receiveError(name string) Toggles {
	if name == "BREAK" {
		return BreakOnReceive
	}
	return ToggleNamed(name)
}

// action adds one member of a RECEIVE's list to its actions.
func (c *compiler) action(in *Instruction, switched *bool) {
	t := c.peek()
	var a Action
	switch {
	case c.is("ERROR") || t.kind == integer:
		c.useSwitch(in, *switched)
		*switched = true
		return
	case c.is(errorWords...):
		a.Flag = receiveError(c.take().text)
	case c.is(specialWords...):
		a.Special = Special(c.take().text)
		c.needs(t.text)
	case c.atString():
		a.Character = c.character(507)
		c.onLine(t.at, a.Character)
	default:
		c.notAString(459, "an action", slices.Concat(specialWords, errorWords)...)
	}
	switch isReceiveError := a.Flag&receiveErrors != 0; {
	case isReceiveError && *switched:
		c.errorf(t.at, 468, "a list cannot have both an error switch and %s; put it in the switch", t)
	case slices.ContainsFunc(in.Actions, func(b Action) bool { b.Branch = 0; return a == b }):
		c.fail(t.at, 615, "the list already has an action for %s; take one out", t)
	case a.Flag == 0 && in.Item != ItemText && in.Item != ItemCharacter:
		c.errorf(t.at, 689, "only RECEIVE TEXT and RECEIVE CHAR act on a character such as %s; receive it first, and test CHAR", t)
	case a.Flag != 0 && !isReceiveError && a.Flag != itemErrors[in.Item]:
		c.errorf(t.at, 689, "%s cannot arise from this item; take it out", t)
	}
	a.Branch = c.actionLabel()
	in.Actions = append(in.Actions, a)
}

func (c *compiler) useSwitch(in *Instruction, again bool) {
	at := c.peek().at
	var number int
	if c.accept("ERROR") {
		number = c.subscript(505, "an error switch's number", maxLabel)
	} else {
		number = c.within(505, "an error switch's number", 0, maxLabel)
	}
	actions, ok := c.switches[number]
	switch {
	case again || slices.ContainsFunc(in.Actions, func(a Action) bool { return a.Flag&receiveErrors != 0 }):
		c.fail(at, 468, "a list has one error switch, or else errors of its own; take one out")
	case !ok:
		c.errorf(at, 467, "this request has no error switch %d; begin it with ERROR[%[1]d] = TIMEOUT:label", number)
	}
	in.Actions = append(in.Actions, actions...)
}

// errorSwitch reads ERROR[n] = …, which makes no instruction.
func (c *compiler) errorSwitch() {
	at := c.previous().at
	number := c.subscript(505, "an error switch's number", maxLabel)
	if _, taken := c.switches[number]; taken {
		c.errorf(at, 614, "this request already has an error switch %d; choose another number", number)
	}
	if c.here() > 0 {
		c.errorf(at, 466, "an error switch must come before the request's other statements; move it up")
	}
	c.switches[number] = nil
	c.expect("=")
	if c.atStatementEnd() {
		c.expected(541, "a list of errors", "TIMEOUT:9, PARITY:9")
	}
	c.list(func() {
		t := c.peek()
		flag := receiveError(c.oneOf(542, "an error that a switch takes", switchWords...))
		if slices.ContainsFunc(c.switches[number], func(a Action) bool { return a.Flag == flag }) {
			c.fail(t.at, 615, "the switch already has an action for %s; take one out", t)
		}
		c.expect(":")
		c.switches[number] = append(c.switches[number], Action{Flag: flag, Branch: c.labelOrNull()})
	})
}
