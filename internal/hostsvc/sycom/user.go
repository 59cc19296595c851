package sycom

import (
	"context"
	"os"
	"strings"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/remotefile"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/wire"
	"github.com/openbna/bna/internal/wire/sycom"
)

// user is someone who uses this host's services through a station: one of the peer's, or one of
// this host's whose fetch has arrived.
type user struct {
	manager *hostsvc.Manager
	// Dialogs are opened as vouched, with any logOn. That makes the user id.
	vouched, id caller.Identity
	logOn       *hostpb.LogOn
}

// admitsPeer reports whether any user has been added for a station's peer.
func admitsPeer(c *config.Node, station string) bool {
	for agent := range c.Users {
		if agent.Host == wire.FoldName(station) {
			return true
		}
	}
	return false
}

func errNotAdmitted(st *station) error {
	return fault.New(fault.Denied, "host %s has no user for its station %s; its operator can ADD USER %[2]s/usercode ALLOW=…", st.server.Manager.HostName(), st.name)
}

var protocols = map[config.Service]hostsvc.Protocol{
	config.ServiceFiles: hostsvc.LogicalIO, config.ServiceJobs: hostsvc.JobTransfer, config.ServiceTerminal: hostsvc.StationTransfer,
}

// admit returns the user of one of the peer's requests, if they may use a service.
func (st *station) admit(ctx context.Context, c sycom.Control, service config.Service) (user, error) {
	m := st.server.Manager
	u := user{manager: m, vouched: caller.Identity{Host: wire.FoldName(st.name), Usercode: strings.ToUpper(c.Usercode)}}
	if !admitsPeer(m.Config(), st.name) {
		return u, errNotAdmitted(st)
	} else if err := config.CheckUsercode(c.Usercode); err != nil {
		return u, fault.New(fault.Denied, "%v", err)
	}
	if u.id = u.vouched; c.LogOn == "" {
		_, err := hostsvc.Allowed(m.Config(), u.id, service)
		return u, err
	}
	// The manager checks the password, and slows down those who guess.
	u.id, u.logOn = caller.Identity{Usercode: strings.ToUpper(c.LogOn)}, &hostpb.LogOn{Usercode: c.LogOn, Password: c.Password}
	dialog, err := u.open(ctx, service)
	if err == nil {
		_ = dialog.Close() // nothing was asked
	}
	return u, err
}

func (u user) String() string { return config.AgentOf(u.id).String() }

func (u user) open(ctx context.Context, service config.Service) (*hostsvc.Conversation, error) {
	return u.manager.OpenFor(ctx, protocols[service], "", u.vouched, u.logOn)
}

func (u user) dial(ctx context.Context, _ string) (*remotefile.Session, error) {
	c, err := u.open(ctx, config.ServiceFiles)
	if err != nil {
		return nil, err
	}
	return remotefile.New(c), nil
}

// inPack is Packs.With for the user. It names the title in any error of use.
func (u user) inPack(title string, access config.PackAccess, use func(root *os.Root, name string) error) error {
	return fault.Of(title, transferqueue.Packs{Config: u.manager.Config(), User: u.id}.With(title, access, use))
}

// checkRead returns why the user may not read a title's pack. A guard file can let a user write and not read.
func (u user) checkRead(title string) error {
	return u.inPack(title, config.ReadOnly, func(*os.Root, string) error { return nil })
}
