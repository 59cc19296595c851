package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os/user"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/password"
	"github.com/openbna/bna/internal/wire"
)

// Service is something that a remote user may be allowed to do.
type Service string

// The services of ADD USER's ALLOW.
const (
	ServiceODT      Service = "ODT"
	ServiceFiles    Service = "FILES"
	ServiceTasks    Service = "TASKS"
	ServiceJobs     Service = "JOBS"
	ServiceTerminal Service = "TERMINAL"
)

// Choices lists the keywords.
func (Service) Choices() []Service {
	return []Service{ServiceODT, ServiceFiles, ServiceTasks, ServiceJobs, ServiceTerminal}
}

// User is what host services grant to one agent.
type User struct {
	Allow        []Service `oim:"ALLOW" help:"The services that the user may use."`
	Account      string    `oim:"ACCOUNT" case:"keep" help:"The Unix account that runs the user's tasks and jobs, and owns the user's new files."`
	Password     string    `oim:"PASSWORD" secret:"true" help:"The password that admits this usercode from any host. Only its hash is kept, and an empty one removes it."`
	PasswordHash string    `oim:"PASSWORDHASH" secret:"true" help:"The same as a hash, which 'bnactl hash-password' makes."`
}

// Settle replaces a password that was just given with its hash.
func (u *User) Settle() (err error) {
	if u.Password != "" {
		u.PasswordHash, err = password.Hash(u.Password)
		u.Password = ""
	}
	return err
}

// UserOf returns a caller's ADD USER entry. A user of this host may be listed
// with or without its name.
func (n *Node) UserOf(id caller.Identity) (User, bool) {
	agent := AgentOf(id)
	user, listed := n.Users[agent]
	if !listed && agent.Host == "" {
		agent.Host = wire.FoldName(n.HostName)
		user, listed = n.Users[agent]
	}
	return user, listed
}

// CheckUsercode reports why no user can have a usercode.
func CheckUsercode(usercode string) error {
	if strings.EqualFold(usercode, wire.HostServicesUsercode) || strings.EqualFold(usercode, "BADBAD") {
		return errors.New("the usercode BADBAD belongs to host services, and no user can claim it")
	}
	if err := wire.CheckName(usercode); err != nil {
		return fmt.Errorf("the usercode %w", err)
	}
	return nil
}

func (u User) validate(agent Agent) error {
	if err := CheckUsercode(agent.Usercode); err != nil || u.PasswordHash == "" {
		return err
	}
	if agent.Host != "" {
		return fmt.Errorf("a password admits its usercode from any host, so it goes with ADD USER %s, without a host", agent.Usercode)
	}
	if err := password.Validate(u.PasswordHash); err != nil {
		return fmt.Errorf("PASSWORDHASH %w", err)
	}
	return nil
}

func (n *Node) sortedUsers() []Agent {
	return slices.SortedFunc(maps.Keys(n.Users), func(a, b Agent) int {
		return cmp.Or(cmp.Compare(a.Host, b.Host), cmp.Compare(a.Usercode, b.Usercode))
	})
}

func (n *Node) validateUsers() error {
	for _, agent := range n.sortedUsers() {
		if err := n.Users[agent].validate(agent); err != nil {
			return fmt.Errorf("user %s: %w", agent, err)
		}
	}
	return nil
}

// userWarnings names each host that has users here, and that any node could pose as.
func (n *Node) userWarnings() (warnings []string) {
	if len(n.Users) == 0 {
		return nil
	}
	certified := n.certified()
	for _, agent := range n.sortedUsers() {
		address, listed := n.Hosts.Address(agent.Host)
		authenticates := listed && (n.Hosts.At(address).Pinned() || n.Passwords[address].Expect != "" || certified[address])
		if agent.Host != "" && agent.Host != wire.FoldName(n.HostName) && !authenticates && !n.IsSycomPeer(agent.Host) {
			warnings = append(warnings, fmt.Sprintf("host %s has users here but no password or certificate, so any node can claim to be it: "+
				"give it ADD HOST, and PASSWORD with EXPECT or a tls:// line, or pin its KEY", agent.Host))
		}
	}
	return slices.Compact(warnings)
}

// certified tells, for each neighbor that has connections, whether all their
// stations demand a certificate.
func (n *Node) certified() map[wire.NodeAddress]bool {
	certified := map[wire.NodeAddress]bool{}
	for _, c := range n.Connections {
		stations := []string{c.By}
		if ensemble, ok := n.Ensembles[c.By]; ok {
			stations = ensemble.Stations
		}
		for _, station := range stations {
			soFar, seen := certified[c.Neighbor]
			certified[c.Neighbor] = (soFar || !seen) && n.Stations[station].Certificate != ""
		}
	}
	return certified
}

func (n *Node) accountWarnings() (warnings []string) {
	accounts := map[string]bool{}
	for _, u := range n.Users {
		accounts[u.Account] = true
	}
	for _, account := range slices.Sorted(maps.Keys(accounts)) {
		warnings = append(warnings, AccountWarnings(account)...)
	}
	return warnings
}

// AccountWarnings warns of an ACCOUNT that this machine lacks. A number needs no entry.
func AccountWarnings(account string) []string {
	name, _, _ := strings.Cut(account, ":")
	if strings.Trim(name, "-0123456789") == "" {
		return nil
	}
	if _, err := user.Lookup(name); errors.As(err, new(user.UnknownUserError)) {
		return []string{fmt.Sprintf("there is no Unix account %s, so nothing can run as that ACCOUNT", name)}
	}
	return nil
}
