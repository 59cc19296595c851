package tunnel

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/wire"
)

const (
	defaultConnections = 256
	defaultPrograms    = 32
	// anonymous has no rights that were not granted to it by name.
	anonymous = "ANONYMOUS"
)

// service is the attributes of a SERVICE.
type service struct {
	Connect        string              `oim:"CONNECT" case:"keep" is:"an address" help:"The tcp:// or unix:// socket that each caller is joined to."`
	Program        string              `oim:"PROGRAM" case:"keep" help:"In place of CONNECT, the PACK/program to start for each caller."`
	Arguments      []string            `oim:"ARGUMENTS" case:"keep" help:"The program's arguments."`
	Account        string              `oim:"ACCOUNT" case:"keep" help:"The Unix account that the program runs as."`
	Security       config.PortSecurity `oim:"SECURITYTYPE,SECURITY" help:"Who may call: everyone, the one USERCODE, or those that the SECURITYGUARD allows. Either of those implies its type."`
	Usercode       string              `oim:"USERCODE,YOURUSERCODE" help:"The usercode that a PRIVATE service admits."`
	Guard          string              `oim:"SECURITYGUARD,GUARD" path:"true" help:"The guard file of a GUARDED service, read again at RELOAD and when a command names it."`
	Host           string              `oim:"HOST" help:"Admit only callers at this host; by default those at any."`
	Compression    bool                `oim:"COMPRESSION" help:"Compress what is sent to callers."`
	MaxConnections int                 `oim:"MAXCONNECTIONS" range:"1..4096" help:"The most callers at once; by default 256, or 32 with PROGRAM."`
}

// forward is the attributes of a FORWARD.
type forward struct {
	Listen         string `oim:"LISTEN" case:"keep" is:"an address" help:"The tcp:// or unix:// socket to listen on."`
	Host           string `oim:"HOST" help:"The host where the title is served."`
	Title          string `oim:"TITLE" help:"The title to call; by default the forward's name."`
	Usercode       string `oim:"USERCODE" help:"The usercode that connections have at HOST; by default ANONYMOUS."`
	YourUsercode   string `oim:"YOURUSERCODE" help:"Talk only to a program of this usercode; a SERVICE has SYSTEM. By default any will do."`
	Compression    bool   `oim:"COMPRESSION" help:"Compress what is sent to HOST."`
	MaxConnections int    `oim:"MAXCONNECTIONS" range:"1..4096" help:"The most connections at once; by default 256."`
}

// security returns SECURITYTYPE, or the one that the other attributes imply, or "".
func (s service) security() config.PortSecurity {
	switch {
	case s.Security != "":
		return s.Security
	case s.Usercode != "":
		return config.PrivatePort
	case s.Guard != "":
		return config.GuardedPort
	}
	return ""
}

func (s service) limit() int {
	if s.Program != "" {
		return cmp.Or(s.MaxConnections, defaultPrograms)
	}
	return cmp.Or(s.MaxConnections, defaultConnections)
}

func (f forward) limit() int { return cmp.Or(f.MaxConnections, defaultConnections) }

func (f forward) usercode() string { return cmp.Or(f.Usercode, anonymous) }

// parseAddress reads the address of a stream socket. The settings were validated, so
// only validate looks at the error.
func parseAddress(attribute, text string) (config.LineAddress, error) {
	if scheme, _, _ := strings.Cut(strings.ToLower(text), "://"); scheme != string(config.MediumTCP) && scheme != string(config.MediumUnix) {
		return config.LineAddress{}, fmt.Errorf(`%s must be an address such as "tcp://127.0.0.1:8080" or "unix:///run/app.sock"`, attribute)
	}
	address, err := config.ParseLineAddress(text)
	if err != nil {
		return address, fmt.Errorf("%s: %w", attribute, err)
	}
	return address, nil
}

func checkName(attribute, name string) error {
	if err := wire.CheckName(name); name != "" && err != nil {
		return fmt.Errorf("%s %w", attribute, err)
	}
	return nil
}

func checkUsercode(usercode string) error {
	switch {
	case usercode == "":
		return nil
	case strings.Contains(usercode, "/"):
		return errors.New("a usercode is given alone here; HOST names the host")
	}
	return config.CheckUsercode(usercode)
}

func (s service) validate() error {
	switch security := s.security(); {
	case (s.Connect == "") == (s.Program == ""):
		return errors.New("give either CONNECT, a socket, or PROGRAM, which is started for each caller")
	case (security == config.PrivatePort) != (s.Usercode != ""):
		return errors.New("a PRIVATE service needs a USERCODE, and no other has one")
	case (security == config.GuardedPort) != (s.Guard != ""):
		return errors.New("a GUARDED service needs a SECURITYGUARD, and no other has one")
	}
	return cmp.Or(s.validateTarget(), checkName("HOST", s.Host), checkUsercode(s.Usercode))
}

func (s service) validateTarget() error {
	if s.Program != "" {
		if pack, name, _ := strings.Cut(s.Program, "/"); pack == "" || name == "" || slices.Contains(strings.Split(s.Program, "/"), "..") {
			return errors.New(`PROGRAM must name a program within a pack, as "BIN/bc"`)
		}
		return nil
	}
	if s.Account != "" || len(s.Arguments) > 0 {
		return errors.New("ACCOUNT and ARGUMENTS go with PROGRAM")
	}
	address, err := parseAddress("CONNECT", s.Connect)
	if host, number, _ := net.SplitHostPort(address.Target); address.Medium == config.MediumTCP && (host == "" || strings.Trim(number, "0") == "") {
		return errors.New("CONNECT must name the host and the port to call")
	}
	return err
}

func (f forward) validate() error {
	_, err := parseAddress("LISTEN", f.Listen)
	if err == nil && f.Host == "" {
		err = errors.New("HOST must name the host where the title is served")
	}
	return cmp.Or(err, checkName("HOST", f.Host), checkName("TITLE", f.Title), checkUsercode(f.Usercode), checkUsercode(f.YourUsercode))
}

// each calls visit with a table's entries, in the order of their names.
func each[S settings](c *config.Node, visit func(name string, entry S)) {
	entries := config.Entries[string, S](c)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		visit(name, entries[name])
	}
}

func validate(c *config.Node) (first error) {
	fault := func(kind, name string, err error) {
		if err != nil && first == nil {
			first = fmt.Errorf("%s %s: %w", kind, name, err)
		}
	}
	titles, sockets := map[string]string{}, map[config.LineAddress]string{}
	each(c, func(name string, s service) {
		fault("SERVICE", name, s.validate())
		if other, taken := titles[wire.FoldName(name)]; taken {
			fault("SERVICE", name, fmt.Errorf("callers cannot tell its title from that of SERVICE %s", other))
		}
		titles[wire.FoldName(name)] = name
	})
	each(c, func(name string, f forward) {
		fault("FORWARD", name, f.validate())
		address, _ := parseAddress("LISTEN", f.Listen)
		if other, taken := sockets[address]; taken && !strings.HasSuffix(address.Target, ":0") {
			fault("FORWARD", name, fmt.Errorf("FORWARD %s already listens on %s", other, address))
		}
		sockets[address] = name
	})
	return first
}

func warnings(c *config.Node) (warnings []string) {
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	each(c, func(name string, s service) {
		if s.security() == "" {
			warn("SERVICE %s: %v", name, errNobody)
		} else if _, err := s.readGuard(); err != nil {
			warn("SERVICE %s admits nobody, unless it still has rules that it read earlier: %v", name, err)
		}
		if s.Guard != "" {
			warnings = append(warnings, guard.Warnings(s.Guard)...)
		}
		if s.Program == "" {
			return
		}
		if pack, _, _ := strings.Cut(strings.ToUpper(s.Program), "/"); c.Packs[pack].Access != config.Execute {
			warn("SERVICE %s will fail every caller: there is no pack %s with ACCESS=EXECUTE", name, pack)
		}
		warnings = append(warnings, config.AccountWarnings(s.Account)...)
		if s.Account == "" && os.Geteuid() == 0 {
			warn("SERVICE %s will fail every caller: a daemon that is root needs it to name an ACCOUNT", name)
		}
	})
	each(c, func(name string, f forward) {
		if address, _ := parseAddress("LISTEN", f.Listen); !address.Loopback() {
			warn("FORWARD %s: whoever can reach %s acts under the usercode %s", name, address, f.usercode())
		}
	})
	return warnings
}
