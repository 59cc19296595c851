package service

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/feature"
	"github.com/openbna/bna/internal/feature/command"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/odt"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/language/deck"
	"github.com/openbna/bna/internal/language/oim"
	"github.com/openbna/bna/internal/wire"
)

// This file has the BNA manual's COPY and START (section 4), which queue their work.

// terms are the attributes that COPY and START share.
type terms struct {
	HostName string        `oim:"HOSTNAME,HOST" help:"The host that the work goes to; this one by default."`
	Priority int           `oim:"PRIORITY" range:"1..99" help:"Your higher requests go first; 50 by default."`
	Deadline time.Duration `oim:"DEADLINE" range:"1s..8760h" help:"Hold the request if it has not been delivered in this time."`
	After    []uint32      `oim:"AFTER" range:"1..4294967295" help:"Your requests that must succeed first."`
	Key      string        `oim:"KEY" case:"keep" help:"Queue nothing if you have a request with this key."`
	Usercode string        `oim:"USERCODE" help:"Log on at the other host as this user."`
	Password string        `oim:"PASSWORD" secret:"true" help:"That user's password."`
}

func (t terms) order() (*api.QueueOrder, error) {
	order := &api.QueueOrder{ToHost: t.HostName, Priority: uint32(t.Priority), After: t.After, Key: t.Key}
	if t.Deadline > 0 {
		order.Deadline = timestamppb.New(time.Now().Add(t.Deadline))
	}
	if (t.Usercode == "") != (t.Password == "") {
		return nil, fault.New(fault.Invalid, "a log-on needs both USERCODE and PASSWORD")
	} else if t.Usercode != "" {
		order.LogOn = &hostpb.LogOn{Usercode: t.Usercode, Password: t.Password}
	}
	return order, nil
}

// volumeKind is the manual's KIND. Both kinds are packs here.
type volumeKind string

// Choices lists the keywords.
func (volumeKind) Choices() []volumeKind { return []volumeKind{"DISK", "PACK"} }

type copyAttributes struct {
	terms
	Kind   volumeKind `oim:"KIND" help:"Accepted as in the manual."`
	Add    bool       `oim:"ADD" help:"Never replace a file."`
	Remove bool       `oim:"REMOVE" help:"Remove each source once its copy has arrived."`
	File   bool       `oim:"FILE" help:"Each title is a list of the files to copy."`
	Skip   int        `oim:"SKIP" range:"0..100000" help:"Leave out this many files from the start of the family or list."`
}

type statementNeeds struct {
	Queue  *transferqueue.Queue
	Config config.Source
	Read   feature.PackReader
}

var errNoQueue = fault.New(fault.NotFound, "this host has no transfer queue")

// submit queues orders once it is known that the user can reach all their hosts.
func (n statementNeeds) submit(ctx context.Context, id caller.Identity, orders ...*api.QueueOrder) (*api.ExecuteResponse, error) {
	if n.Queue == nil {
		return nil, errNoQueue
	}
	for _, order := range orders {
		for _, host := range []string{order.GetFromHost(), order.GetToHost()} {
			err := hostsvc.CheckReach(n.Config(), id, host)
			// After a log-on by password, only the context shows that the user is at another host.
			if id.Host == "" && host != "" && wire.FoldName(host) != wire.FoldName(n.Config().HostName) {
				err = cmp.Or(err, odt.CheckNotChained(ctx, id))
			}
			if err != nil {
				return nil, err
			}
		}
	}
	var queued []string
	for _, order := range orders {
		r, err := n.Queue.Submit(ctx, id, order, nil)
		if err != nil && len(queued) > 0 {
			return nil, fault.New(fault.Code(err), "%v; the jobs before it were queued as %s", err, oim.Enumerate(queued, "and"))
		} else if err != nil {
			return nil, err
		}
		queued = append(queued, fmt.Sprint("request ", r.GetNumber()))
	}
	return command.Done("Queued as " + oim.Enumerate(queued, "and") + "."), nil
}

func copyCommand() command.Command {
	attributes := oim.AttributesOf(copyAttributes{})
	return command.Command{
		Syntax: oim.Syntax{
			Name: "COPY", Operands: "title [AS title], … FROM pack [(HOSTNAME=host)] TO pack [(attributes)]", Attributes: attributes,
			Help: "Queue a copy of files between packs, with your own rights at each host. A title may be a family, as X/=.",
		},
		// As with AT, the queue checks the class PORTS and each host its services.
		Class: config.Inquiry, Phases: command.AnyPhase,
		Parse: func(p *oim.Parser) command.Action {
			files := parseTitles(p)
			fromPack, fromHost := p.Name("a pack"), parseSourceHost(p)
			p.OneOf("TO")
			toPack, settings := p.Name("a pack"), p.Settings(attributes)
			return command.Action{Acts: true, Run: command.With(func(ctx context.Context, n statementNeeds, id caller.Identity) (*api.ExecuteResponse, error) {
				var given copyAttributes
				if err := oim.Apply(&given, settings); err != nil {
					return nil, err
				}
				order, err := given.order()
				if err != nil {
					return nil, err
				}
				order.FromHost, order.NoReplace, order.Remove, order.Skip = fromHost, given.Add, given.Remove, uint32(given.Skip)
				for _, file := range files {
					target := cmp.Or(file.target, file.source) // each file keeps its title
					if given.File {
						target = file.target
					}
					order.Files = append(order.Files, &api.QueueFile{Source: fromPack + "/" + file.source, Target: toPack + "/" + target, List: given.File})
				}
				return n.submit(ctx, id, order)
			})}
		},
	}
}

type titles struct{ source, target string }

// parseTitles takes the titles of COPY, and FROM.
func parseTitles(p *oim.Parser) (files []titles) {
	for {
		file := titles{source: p.Text("a title")}
		if p.Keyword("AS") != "" {
			file.target = p.Text("a title")
		}
		if files = append(files, file); !p.Punctuation(',') {
			p.OneOf("FROM")
			return files
		}
	}
}

// parseSourceHost takes the attributes of the pack after FROM.
func parseSourceHost(p *oim.Parser) (host string) {
	for open := p.Punctuation('('); p.More(); {
		switch word := p.Keyword("HOSTNAME", "HOST", "KIND"); {
		case word == "KIND":
			p.Punctuation('=')
			p.OneOf(command.Keywords(volumeKind("").Choices())...)
		case word != "":
			p.Punctuation('=')
			host = p.Name(command.AHost)
		case p.Punctuation(','):
		default:
			if open && !p.Punctuation(')') {
				p.Expected("HOSTNAME, KIND or a closing )")
			}
			return host
		}
	}
	return host
}

func startCommand() command.Command {
	attributes := oim.AttributesOf(terms{})
	return command.Command{
		Syntax: oim.Syntax{
			Name: "START", Operands: "[JOB] pack/title [(attributes)]", Attributes: attributes,
			Help: "Queue the jobs of a deck that is in a pack. OUTPUT REQUEST shows what one wrote.",
		},
		Class: config.Inquiry, Phases: command.AnyPhase,
		Parse: func(p *oim.Parser) command.Action {
			p.Keyword("JOB")
			title := strings.TrimSuffix(p.Text("a deck's title"), ":")
			// In the manual's START X; HOSTNAME = B, the semicolon does not begin a command that renames this host.
			if ahead := *p; ahead.Punctuation(';') && ahead.Keyword("HOSTNAME") != "" {
				p.Punctuation(';')
			}
			settings := p.Settings(attributes)
			return command.Action{Acts: true, Run: command.With(func(ctx context.Context, n statementNeeds, id caller.Identity) (*api.ExecuteResponse, error) {
				var given terms
				if err := oim.Apply(&given, settings); err != nil {
					return nil, err
				}
				orders, err := n.readDeck(ctx, id, title, given)
				if err != nil {
					return nil, err
				}
				return n.submit(ctx, id, orders...)
			})}
		},
	}
}

func (n statementNeeds) readDeck(ctx context.Context, id caller.Identity, title string, given terms) ([]*api.QueueOrder, error) {
	if host, rest, named := strings.Cut(title, ":"); !named || strings.Contains(host, "/") {
		title = n.Config().HostName + ":" + title
	} else if host == "" {
		title = n.Config().HostName + ":" + rest
	}
	load := func(name string) ([]byte, error) { return n.Read(ctx, id, name, deck.MaxFile) }
	text, err := load(title)
	pattern, bad := given.order()
	if err = cmp.Or(bad, err); err != nil {
		return nil, err
	}
	jobs, err := deck.Read(title, text, given.HostName, load)
	if err != nil {
		return nil, fault.New(fault.Invalid, "%v", err)
	}
	return deck.Orders(jobs, pattern), nil
}
