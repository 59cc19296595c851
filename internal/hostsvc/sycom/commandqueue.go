package sycom

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/hostsvc/pack"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/language/render"
	"github.com/openbna/bna/internal/wire"
)

// These are the commands that work on the transfer queue, whose numbers are the manual's schedule numbers.

// defaultDeck is what READ reads unless it is told.
const defaultDeck = "RJE/CARDS"

func copier(verb string) func(*console, string) (string, error) {
	return func(c *console, operands string) (string, error) {
		statement, err := parseCopy(verb, operands)
		if err != nil {
			return "", err
		}
		st := c.st
		var known systems
		var barred bool
		st.locked(func() {
			p := st.parameters
			known, barred = systems{[]string{p.SystemID, st.server.Manager.HostName()}, []string{st.name}, p.Printer}, p.NoFTP && !statement.print
			if !strings.EqualFold(st.peerID, p.SystemID) {
				known.remote = append(known.remote, st.peerID)
			}
		})
		order, err := statement.order(known)
		if err != nil {
			return "", err
		} else if barred {
			return "", errNoFTP
		}
		return c.submit(order)
	}
}

// submit queues an order, and tells the console of its end.
func (c *console) submit(order *api.QueueOrder) (string, error) {
	q := c.st.server.Queue
	if q == nil {
		return "", errNoStateDir
	}
	c.st.locked(func() { order.LogOn = cmp.Or(order.GetLogOn(), c.logOn) })
	request, err := q.Submit(c.ctx, c.id, order, nil)
	if err != nil {
		return "", err
	}
	c.start(func() (succeeded bool) {
		_ = q.Wait(c.ctx, c.id, &api.QueueFilter{Numbers: []uint32{request.GetNumber()}}, func(r *api.QueueRequest) error { // it ends with the console
			succeeded = r.GetState() == api.QueueState_QUEUE_STATE_DONE
			if r.GetJob().GetOutputKept() > 0 {
				if err := q.Output(c.id, r.GetNumber(), printer{c}); err != nil {
					c.notice(fmt.Sprintf("THE PRINT OF REQUEST %d: %v", r.GetNumber(), err))
				}
			}
			c.notice(fmt.Sprintf("REQUEST %d, %s, %s", r.GetNumber(), render.RequestWork(r), render.RequestOutcome(r)))
			return nil
		})
		return succeeded
	})
	return fmt.Sprintf("REQUEST %d QUEUED: %s", request.GetNumber(), render.RequestWork(request)), nil
}

// printer shows a job's output at a console.
type printer struct{ console *console }

func (p printer) Write(data []byte) (int, error) {
	const most = 32 << 10
	for piece := range slices.Chunk(data, most) {
		if err := p.console.sendBytes(api.SycomOutputKind_SYCOM_OUTPUT_KIND_PRINT, slices.Clone(piece)); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

// read queues each job of a deck. The card reader is the console's own files.
func (c *console) read(operands string) (string, error) {
	words := strings.Fields(operands)
	onDisk := len(words) > 0 && strings.EqualFold(words[len(words)-1], "DISK")
	if onDisk {
		words = words[:len(words)-1]
	}
	if len(words) > 1 {
		return "", errSyntax
	}
	name, load := cmp.Or(strings.Join(words, ""), defaultDeck), c.cardsFromConsole
	if onDisk {
		load = c.cardsFromPack
	}
	cards, err := load(name)
	if err != nil {
		return "", err
	}
	jobs, err := deck.Read(name, cards, c.st.name, func(string) ([]byte, error) {
		return nil, errors.New("READ takes one file; 'bnactl queue start' follows ?START")
	})
	var replies []string
	for _, job := range jobs {
		reply, err := c.submit(&api.QueueOrder{ToHost: wire.FoldName(c.st.name), Job: &api.QueueJob{Name: job.Name, Records: job.Records}, LogOn: job.LogOn})
		if err != nil {
			return strings.Join(replies, "\n"), err
		}
		replies = append(replies, reply)
	}
	return strings.Join(replies, "\n"), err
}

func (c *console) cardsFromConsole(name string) ([]byte, error) {
	answer, err := c.askFor(api.SycomOutputKind_SYCOM_OUTPUT_KIND_CARDS, name)
	if _, given := answer.GetKind().(*api.SycomInput_Cards); err == nil && !given {
		err = errors.New("the reader has no cards")
	}
	return answer.GetCards(), err
}

func (c *console) cardsFromPack(title string) (cards []byte, err error) {
	err = user{manager: c.st.server.Manager, id: c.id}.inPack(title, config.ReadOnly, func(root *os.Root, name string) (err error) {
		cards, err = pack.ReadFront(root, name, deck.MaxFile+1)
		return err
	})
	return cards, err
}

func isFetch(r *api.QueueRequest) bool { return r.GetKind() == api.QueueKind_QUEUE_KIND_FETCH }

func isFinished(r *api.QueueRequest) bool { return r.GetState() >= api.QueueState_QUEUE_STATE_DONE }

func (c *console) abort(operands string) (string, error) {
	words := upperWords(operands)
	if slices.Equal(words, []string{"CONNECT"}) {
		var scheduled bool
		if c.st.locked(func() { scheduled = c.connecting != nil }); !scheduled {
			return "", errors.New("no CONNECT is scheduled")
		}
		c.disconnect()
		return "CONNECT ABORTED", nil
	}
	if len(words) == 0 || len(words) > 2 || words[0] != "PUT" && words[0] != "FETCH" {
		return "", errSyntax
	}
	// With no number it is the transfer under way, and never a job that happens to be.
	chosen := func(r *api.QueueRequest) bool {
		return r.GetState() == api.QueueState_QUEUE_STATE_ACTIVE && r.GetKind() != api.QueueKind_QUEUE_KIND_JOB
	}
	most := 1
	if len(words) == 2 {
		number, err := strconv.ParseUint(words[1], 10, 32)
		if all := words[1] == "="; all && !c.isOperator() {
			return "", c.errNotOperator("ABORT " + words[0] + " =")
		} else if !all && err != nil {
			return "", errSyntax
		}
		chosen, most = func(r *api.QueueRequest) bool { return err != nil || uint64(r.GetNumber()) == number }, -1
	}
	requests, err := c.requests(true)
	requests = slices.DeleteFunc(requests, func(r *api.QueueRequest) bool { return isFetch(r) != (words[0] == "FETCH") || !chosen(r) })
	if err != nil || len(requests) == 0 {
		return "", cmp.Or(err, fmt.Errorf("there is no such %s to abort; LIST SCHEDULE shows the requests", words[0]))
	} else if most == 1 && len(requests) > 1 {
		return "", fmt.Errorf("requests %d and %d are both under way; give a number", requests[0].GetNumber(), requests[1].GetNumber())
	}
	return c.abortAll(requests)
}

// forEach acts on requests, and goes on after a failure. It returns a line for each of the first.
func forEach(requests []*api.QueueRequest, act func(*api.QueueRequest) (string, error)) (string, error) {
	var lines []string
	var first error
	for _, r := range requests {
		line, err := act(r)
		if first = cmp.Or(first, err); err == nil && line != "" {
			lines = append(lines, line)
		}
	}
	if more := len(lines) - putQueueLength; more > 0 {
		lines = append(lines[:putQueueLength], fmt.Sprintf("AND %d MORE", more))
	}
	return strings.Join(lines, "\n"), first
}

func (c *console) abortOne(r *api.QueueRequest) (string, error) {
	_, err := c.st.server.Queue.Abort(c.id, r.GetNumber())
	return fmt.Sprintf("REQUEST %d ABORTED", r.GetNumber()), err
}

func (c *console) abortAll(requests []*api.QueueRequest) (string, error) {
	return forEach(requests, c.abortOne)
}

// confirm asks before requests are aborted, since the manual's RESTART loses them without a word.
func (c *console) confirm(doomed int) error {
	if doomed == 0 {
		return nil
	}
	question := fmt.Sprintf("This aborts requests that have not finished: %d. Go on?", doomed)
	if answer, err := c.askFor(api.SycomOutputKind_SYCOM_OUTPUT_KIND_QUESTION, question); err != nil || !answer.GetConfirmed() {
		return cmp.Or(err, errors.New("RESTART was not confirmed, and did nothing"))
	}
	return nil
}

func (c *console) restart(operands string) (string, error) {
	if strings.EqualFold(operands, "RESET") {
		return c.reset()
	} else if operands != "" {
		return c.restartFrom(strings.ReplaceAll(operands, " ", ""))
	}
	requests, err := c.requests(true)
	if err = cmp.Or(err, c.confirm(len(requests))); err != nil {
		return "", err
	}
	c.logged("RESTART")
	c.st.locked(func() { c.st.setModeLocked(standby) })
	reply, err := c.abortAll(requests)
	return strings.TrimPrefix(reply+"\nSTANDING BY; ONLINE OR CONNECT BEGINS A SESSION", "\n"), err
}

// reset disconnects and logs off every user.
func (c *console) reset() (string, error) {
	var terminals []*terminal
	c.st.locked(func() {
		for other := range c.st.consoles {
			if other.logOn = nil; other.connecting != nil {
				other.connecting(errConnectAborted)
			}
			if other.terminal != nil {
				terminals = append(terminals, other.terminal)
			}
		}
		c.st.noticeLocked(func(other *console) bool { return other != c }, "LOGGED OFF BY THE OPERATOR")
	})
	for _, t := range terminals {
		t.close(nil)
	}
	c.logged("RESTART RESET")
	return "ALL USERS LOGGED OFF", nil
}

// restartFrom makes the PUTs go on from one of them. Earlier ones that wait are skipped, and
// later ones that have finished go again.
func (c *console) restartFrom(where string) (string, error) {
	n, err := strconv.ParseInt(where, 10, 32)
	if err != nil {
		return "", errSyntax
	}
	puts, err := c.requests(false)
	if err != nil {
		return "", err
	}
	puts = slices.DeleteFunc(puts, func(r *api.QueueRequest) bool { return r.GetKind() != api.QueueKind_QUEUE_KIND_PUT })
	current := slices.IndexFunc(append(slices.Clip(puts), nil), func(r *api.QueueRequest) bool { return !isFinished(r) })
	start := current + int(n)
	if where[0] != '-' && where[0] != '+' {
		start = slices.IndexFunc(puts, func(r *api.QueueRequest) bool { return int64(r.GetNumber()) == n })
	}
	if start < max(0, current-putQueueLength) || start > len(puts) {
		return "", fmt.Errorf("that is not among the PUTs that wait or the last %d; LIST PUTQUEUE shows them", putQueueLength)
	}
	skipped := slices.DeleteFunc(slices.Clone(puts[:start]), isFinished)
	if err := c.confirm(len(skipped)); err != nil {
		return "", err
	}
	c.logged("RESTART " + where)
	reply, err := forEach(append(skipped, puts[start:]...), func(r *api.QueueRequest) (string, error) {
		switch q := c.st.server.Queue; {
		case start == len(puts) || r.GetNumber() < puts[start].GetNumber():
			return c.abortOne(r)
		case isFinished(r):
			again, err := q.Replay(c.ctx, c.id, r.GetNumber(), c.logOnFor(r))
			return fmt.Sprintf("REQUEST %d QUEUED AGAIN AS %d", r.GetNumber(), again.GetNumber()), err
		case r.GetState() == api.QueueState_QUEUE_STATE_HELD:
			_, err := q.Retry(c.id, r.GetNumber(), nil)
			return fmt.Sprintf("REQUEST %d RELEASED", r.GetNumber()), err
		}
		return "", nil
	})
	state, _ := c.online() // it cannot fail
	return strings.TrimPrefix(reply+"\n"+state, "\n"), err
}

// logOnFor returns the console's log-on if a request is its user's. Another user must not gain the rights that it gives.
func (c *console) logOnFor(r *api.QueueRequest) (logOn *hostpb.LogOn) {
	if r.GetOwner() == config.AgentOf(c.id).String() {
		c.st.locked(func() { logOn = c.logOn })
	}
	return logOn
}
