package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/caller"
	"github.com/openbna/bna/internal/password"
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
	Password     string    `oim:"PASSWORD" secret:"true" help:"The password that admits this usercode from any host. Only its hash is kept."`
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

// PackAccess is what may be done with a pack's files.
type PackAccess string

// The kinds of access. Execute is for tasks alone: it does not include reading.
const (
	ReadOnly  PackAccess = "READ"
	ReadWrite PackAccess = "READWRITE"
	Execute   PackAccess = "EXECUTE"
)

// Choices lists the keywords.
func (PackAccess) Choices() []PackAccess { return []PackAccess{ReadOnly, ReadWrite, Execute} }

// PackSecurity says which of the admitted users may use a pack.
type PackSecurity string

// The security types.
const (
	PublicPack  PackSecurity = "PUBLIC"
	PrivatePack PackSecurity = "PRIVATE"
	GuardedPack PackSecurity = "GUARDED"
)

// Choices lists the keywords.
func (PackSecurity) Choices() []PackSecurity {
	return []PackSecurity{PublicPack, PrivatePack, GuardedPack}
}

// Pack is a folder that host services may reach.
type Pack struct {
	Path     string       `oim:"PATH" path:"true" help:"The folder."`
	Access   PackAccess   `oim:"ACCESS" help:"What may be done with its files; READ by default."`
	Security PackSecurity `oim:"SECURITYTYPE,SECURITY" help:"Who may: every admitted user, which is the default; the OWNER; or those that the SECURITYGUARD allows."`
	Owner    string       `oim:"OWNER" help:"The host/usercode that may use a PRIVATE pack."`
	Guard    string       `oim:"SECURITYGUARD,GUARD" path:"true" help:"The guard file of a GUARDED pack, read at each use."`
}

// EffectiveAccess returns ACCESS or its default.
func (p Pack) EffectiveAccess() PackAccess { return cmp.Or(p.Access, ReadOnly) }

// EffectiveSecurity returns SECURITYTYPE, or the one that the other attributes imply.
func (p Pack) EffectiveSecurity() PackSecurity {
	switch {
	case p.Security != "":
		return p.Security
	case p.Owner != "":
		return PrivatePack
	case p.Guard != "":
		return GuardedPack
	default:
		return PublicPack
	}
}

// OwnerAgent returns OWNER as an agent.
func (p Pack) OwnerAgent() Agent {
	host, usercode, remote := strings.Cut(strings.ToUpper(p.Owner), "/")
	if !remote {
		return Agent{Usercode: host}
	}
	return Agent{Host: wire.FoldName(host), Usercode: usercode}
}

func (p Pack) validate(name string) error {
	security := p.EffectiveSecurity()
	switch {
	case strings.ContainsAny(name, "/:") || strings.Trim(name, ".") == "":
		return errors.New("the name must not contain / or :, or be only dots")
	case p.Path == "":
		return errors.New("PATH must name its folder")
	case (security == PrivatePack) != (p.Owner != ""):
		return errors.New("a PRIVATE pack needs an OWNER, and no other has one")
	case (security == GuardedPack) != (p.Guard != ""):
		return errors.New("a GUARDED pack needs a SECURITYGUARD, and no other has one")
	case security == PrivatePack:
		if err := CheckUsercode(p.OwnerAgent().Usercode); err != nil {
			return fmt.Errorf("OWNER: %w", err)
		}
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

func (n *Node) validateHostServices() error {
	for _, agent := range n.sortedUsers() {
		if err := n.Users[agent].validate(agent); err != nil {
			return fmt.Errorf("user %s: %w", agent, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(n.Packs)) {
		if err := n.Packs[name].validate(name); err != nil {
			return fmt.Errorf("pack %s: %w", name, err)
		}
	}
	return n.validateTerminals()
}

func (n *Node) hostServiceWarnings() []string {
	warnings := append(n.terminalWarnings(), n.accountWarnings()...)
	addresses, certified := n.HostAddresses(), n.certified()
	for _, agent := range n.sortedUsers() {
		address, listed := addresses[wire.FoldName(agent.Host)]
		authenticates := listed && (n.Passwords[address].Expect != "" || certified[address])
		if agent.Host != "" && agent.Host != wire.FoldName(n.HostName) && !authenticates {
			warnings = append(warnings, fmt.Sprintf("host %s has users here but no password or certificate, so any node can claim to be it: "+
				"give it ADD HOST, and PASSWORD with EXPECT or a tls:// line", agent.Host))
		}
	}
	names := slices.Sorted(maps.Keys(n.Packs))
	sensitive := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return n.Packs[name].Access != Execute && n.Packs[name].Guard == ""
	})
	for _, name := range names {
		pack := n.Packs[name]
		if info, err := os.Stat(pack.Path); errors.Is(err, os.ErrNotExist) || (err == nil && !info.IsDir()) {
			warnings = append(warnings, fmt.Sprintf("pack %s: there is no folder %s", name, pack.Path))
		}
		if pack.Access != ReadWrite {
			continue
		}
		for _, other := range sensitive {
			p := n.Packs[other]
			if p.Access == Execute && (within(p.Path, pack.Path) || within(pack.Path, p.Path)) {
				warnings = append(warnings, fmt.Sprintf("whoever may write pack %s can change the programs of pack %s", name, other))
			}
			if p.Guard != "" && within(p.Guard, pack.Path) {
				warnings = append(warnings, fmt.Sprintf("whoever may write pack %s can change the guard file of pack %s", name, other))
			}
		}
	}
	return slices.Compact(warnings)
}

// accountWarnings names each ACCOUNT that this machine lacks. A number needs no entry.
func (n *Node) accountWarnings() (warnings []string) {
	accounts := map[string]bool{}
	for _, u := range n.Users {
		accounts[u.Account] = true
	}
	for _, service := range n.X25Services {
		accounts[service.Account] = true
	}
	for _, account := range slices.Sorted(maps.Keys(accounts)) {
		name, _, _ := strings.Cut(account, ":")
		if strings.Trim(name, "-0123456789") == "" {
			continue
		}
		if _, err := user.Lookup(name); errors.As(err, new(user.UnknownUserError)) {
			warnings = append(warnings, fmt.Sprintf("there is no Unix account %s, so nothing can run as that ACCOUNT", name))
		}
	}
	return warnings
}

func within(path, folder string) bool {
	relative, err := filepath.Rel(folder, path)
	return err == nil && filepath.IsLocal(relative)
}
