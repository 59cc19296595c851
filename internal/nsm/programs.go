package nsm

import (
	"context"
	"fmt"
	"maps"
	"reflect"
	"sync"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port"
)

// programs serves program agents on the ports that PROGRAM names.
type programs struct {
	node    *Node
	running sync.WaitGroup
	open    map[string]*programPort // under the gate

	mu sync.Mutex
	// places holds each agent's context. An agent whose port has been withdrawn has
	// no place, although it may not have ended yet.
	places map[*programAgent]context.Context
}

type programPort struct {
	config.Program
	title    string
	security config.ProgramSecurity
	guard    *guard.Rules
	listener *port.Listener
	cancel   context.CancelFunc
}

func (p *programs) start(n *Node) {
	p.node, p.open, p.places = n, map[string]*programPort{}, map[*programAgent]context.Context{}
}

// configure ends the agents of a port that has changed, since they were admitted
// under the old rules.
func (p *programs) configure(c *config.Node) {
	for title, open := range p.open {
		if program, wanted := c.Programs[title]; !wanted || program != open.Program || c.ProgramSecurity != open.security {
			p.withdraw(open)
		}
	}
	for title, program := range c.Programs {
		if p.open[title] != nil {
			continue
		}
		if err := p.listen(&programPort{Program: program, title: title, security: c.ProgramSecurity}); err != nil {
			p.node.Report(&api.Report{Kind: api.ReportKind_REPORT_KIND_WARNING, Text: fmt.Sprintf("PROGRAM %s is not offered: %v", title, err)})
		}
	}
}

// withdrawStale withdraws each port whose guard file is named and has changed, for configure to offer again.
func (p *programs) withdrawStale(named func(path string) bool) {
	for _, open := range p.open {
		if open.guard == nil || !named(open.security.Guard) {
			continue
		}
		if rules, _ := guard.Load(open.security.Guard); !reflect.DeepEqual(rules, open.guard) { // configure tells of a fault
			p.withdraw(open)
		}
	}
}

func (p *programs) withdraw(open *programPort) {
	open.cancel()
	open.listener.Close()
	delete(p.open, open.title)
}

func (p *programs) close() {
	p.configure(&config.Node{})
	p.running.Wait()
}

func (p *programs) listen(open *programPort) (err error) {
	file := port.Attributes{Title: open.title, Security: port.Public, Confidential: true}
	subfile := port.SubfileAttributes{Host: open.Host}
	if open.Host == "*" {
		subfile.Host = port.AnyHost
	}
	switch open.security.Type {
	case config.PrivatePort:
		file.Security, subfile.YourUsercode = port.Private, open.security.Usercode
	case config.GuardedPort:
		file.Security = port.Guarded
		if open.guard, err = guard.Load(open.security.Guard); err != nil {
			return err
		}
		file.Guard = open.guard
	}
	if open.listener, err = p.node.ports.Listen(port.User(caller.System()), file, subfile); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(p.node.ctx)
	open.cancel, p.open[open.title] = cancel, open
	p.running.Go(func() {
		for {
			subport, err := open.listener.Accept(ctx)
			if err != nil {
				return
			}
			a := &programAgent{node: p.node, port: open, subport: subport}
			limit := p.node.Config().MaxProgramAgents
			if !p.admit(ctx, a, limit) {
				a.turnAway(ctx, limit)
				continue
			}
			p.running.Go(func() {
				a.serve(ctx)
				p.dismiss(a)
				a.close(ctx)
			})
		}
	})
	return nil
}

func (p *programs) admit(ctx context.Context, a *programAgent, limit int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.DeleteFunc(p.places, func(_ *programAgent, ctx context.Context) bool { return ctx.Err() != nil })
	if len(p.places) >= limit {
		return false
	}
	p.places[a] = ctx
	return true
}

func (p *programs) dismiss(a *programAgent) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.places, a)
}
