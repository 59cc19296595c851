package tunnel

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/port"
	"github.com/openbna/bna/internal/portstream/splice"
	"github.com/openbna/bna/internal/wire"
)

var errNobody = errors.New("it admits nobody until it has SECURITYTYPE=PUBLIC, a USERCODE or a SECURITYGUARD")

func (service) slowToOpen() bool { return false }

func (s service) ends(string) (from, to string) {
	from = map[config.PortSecurity]string{"": "nobody", config.PublicPort: "anyone", config.PrivatePort: s.Usercode, config.GuardedPort: "guarded"}[s.security()]
	if s.callersHost() != port.AnyHost {
		from += " at " + s.Host
	}
	return from, cmp.Or(s.Connect, s.Program)
}

// readGuard returns nil for a service that has no guard file.
func (s service) readGuard() (*guard.Rules, error) {
	if s.Guard == "" {
		return nil, nil
	}
	return guard.Load(s.Guard)
}

func (s service) isStale(e *entrance, named func(path string) bool) bool {
	if s.Guard == "" || !named(s.Guard) {
		return false
	}
	rules, err := s.readGuard()
	return e == nil || err != nil || !reflect.DeepEqual(rules, e.guard)
}

// callersHost takes * for any host, as PROGRAM does.
func (s service) callersHost() string {
	if s.Host == "" || s.Host == "*" {
		return port.AnyHost
	}
	return s.Host
}

// admits repeats the port level's judgment, for a dialog that is already open.
func (s service) admits(rules *guard.Rules, peer port.Peer) bool {
	if host := s.callersHost(); host != port.AnyHost && wire.FoldName(host) != wire.FoldName(peer.Host) {
		return false
	}
	if s.Guard != "" {
		return rules.Rights(guard.User{Host: peer.Host, Usercode: peer.Usercode, Local: peer.Local}).Has(guard.ReadWrite)
	}
	return s.Usercode == "" || strings.EqualFold(s.Usercode, peer.Usercode)
}

// open offers the title under the usercode SYSTEM. The port level matches only the
// callers that its security admits, so nothing is started for any other.
func (s service) open(t *tunnel) (*entrance, error) {
	if s.security() == "" {
		return nil, errNobody
	}
	rules, err := s.readGuard()
	if err != nil {
		return nil, err
	}
	security := map[config.PortSecurity]port.Security{config.PublicPort: port.Public, config.PrivatePort: port.Private, config.GuardedPort: port.Guarded}
	listener, err := t.Ports.Listen(port.User(caller.System()),
		port.Attributes{Title: t.name, MyName: splice.Name, Security: security[s.security()], Guard: rules},
		port.SubfileAttributes{Host: s.callersHost(), YourUsercode: s.Usercode, Compression: s.Compression})
	if err != nil {
		return nil, err
	}
	accepting := make(chan struct{})
	t.workers.Go(func() {
		defer close(accepting)
		for {
			subport, err := listener.Accept(t.life)
			if err != nil {
				return
			}
			remote := t.dialogOf(subport)
			t.carry(subport.Peer(), s.limit(),
				func(ctx context.Context) error { return s.serve(ctx, t, remote) },
				func(why error) { splice.Refuse(t.life, remote, why) })
		}
	})
	// Waiting for the last Accept lets the next entrance judge every caller of this one.
	stop := func() { listener.Close(); <-accepting }
	return &entrance{close: stop, guard: rules, admits: func(peer port.Peer) bool { return s.admits(rules, peer) }}, nil
}

func (s service) serve(ctx context.Context, t *tunnel, remote *dialog) error {
	local, err := s.connect(ctx, t, remote.subport.Peer())
	if err != nil {
		splice.Refuse(ctx, remote, err)
		return err
	}
	return splice.Join(ctx, local, remote)
}

func (s service) connect(ctx context.Context, t *tunnel, peer port.Peer) (splice.Local, error) {
	if s.Program != "" {
		return s.startProgram(ctx, t, peer)
	}
	ctx, cancel := context.WithTimeout(ctx, splice.OpenTimeout)
	defer cancel()
	address, _ := parseAddress("CONNECT", s.Connect)
	conn, err := t.Network.Dial(ctx, string(address.Medium), address.Target)
	if err != nil {
		return nil, err
	}
	return splice.Socket(conn), nil
}
