package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/language/oim"
)

// command is one of the lab's own commands.
type command struct {
	name, operands, help string
	run                  func(s *shell, ctx context.Context, operands string) error
}

func labCommands() []command {
	return []command{
		{"LAB", "", "List the nodes, their sockets and the status page.", (*shell).list},
		{"ON", "host [command]", "Move to a host, or run one command there.", (*shell).on},
		{"STOP", "host", "Shut a node down in good order.", stopWith(syscall.SIGTERM)},
		{"KILL", "host", "End a node's process without warning.", stopWith(syscall.SIGKILL)},
		{"START", "host", "Start a stopped node.", (*shell).start},
		{"CUT", "host host", "Make the link between two hosts go silent.", setLink("cut", "LOSS=1")},
		{"MEND", "host host", "Undo CUT and IMPAIR.", setLink("mended", "LOSS=0, DELAY=0, ERRORRATE=0, PACE=FALSE")},
		{"IMPAIR", "host host attributes", "Set DELAY, LOSS, ERRORRATE, PACE or SPEED at both ends.", (*shell).impair},
	}
}

// commandFor finds a lab command. START also begins a job, and is the lab's only
// when a host's name follows.
func (s *shell) commandFor(word, operands string) (command, bool) {
	for _, c := range labCommands() {
		if strings.EqualFold(word, c.name) {
			host, rest := cutWord(operands)
			return c, c.name != "START" || s.lab.find(host) != nil && isBlank(rest)
		}
	}
	return command{}, false
}

// isBlank reports whether text holds no more than semicolons and a comment.
func isBlank(text string) bool { return !oim.NewParser(&oim.Source{Text: text}).Next() }

// refuseSurplus keeps a command from doing only part of what its line says.
func refuseSurplus(rest string) error {
	if isBlank(rest) {
		return nil
	}
	return fmt.Errorf("%q follows the command's last host; give each of the lab's commands a line of its own", rest)
}

func printLabHelp() {
	fmt.Println("In the lab:")
	for _, c := range append(labCommands(),
		command{name: "command &", help: "Leave a command running, and show its output."},
		command{name: "!command", help: "Run a shell command, in which bnactl reaches this host."},
		command{name: "QUIT", help: "End the lab."},
	) {
		fmt.Printf("  %-28s %s\n", c.name+" "+c.operands, c.help)
	}
}

// takeHost finds the node that the first operand names.
func (s *shell) takeHost(operands string) (n *node, rest string, err error) {
	name, rest := cutWord(operands)
	if n = s.lab.find(name); n != nil {
		return n, rest, nil
	}
	if name == "" {
		return nil, "", errors.New("a host's name is missing; LAB lists them")
	}
	return nil, "", fmt.Errorf("the lab has no host %s; LAB lists them", name)
}

func (s *shell) list(context.Context, string) error {
	s.lab.describe()
	return nil
}

func (s *shell) on(ctx context.Context, operands string) error {
	n, line, err := s.takeHost(operands)
	if err != nil {
		return err
	}
	if !isBlank(line) {
		return s.executeAt(ctx, n, line)
	}
	s.moveTo(n)
	return nil
}

func stopWith(signal os.Signal) func(*shell, context.Context, string) error {
	return func(s *shell, _ context.Context, operands string) error {
		n, rest, err := s.takeHost(operands)
		if err := cmp.Or(err, refuseSurplus(rest)); err != nil {
			return err
		}
		n.stop(signal)
		fmt.Println(n.host, "is stopped.")
		return nil
	}
}

func (s *shell) start(ctx context.Context, operands string) error {
	n, _, err := s.takeHost(operands)
	if err != nil {
		return err
	}
	if n.running() {
		return fmt.Errorf("%s is already running", n.host)
	}
	if err := n.start(ctx); err != nil {
		n.stop(syscall.SIGKILL)
		return err
	}
	if n == s.current {
		s.moveTo(n)
	}
	fmt.Println(n.host, "is started.")
	return nil
}

func setLink(outcome, attributes string) func(*shell, context.Context, string) error {
	return func(s *shell, ctx context.Context, operands string) error {
		if err := refuseSurplus(afterTwoHosts(operands)); err != nil {
			return err
		}
		return s.modifyLink(ctx, operands, outcome, attributes)
	}
}

func afterTwoHosts(operands string) string {
	_, rest := cutWord(operands)
	_, rest = cutWord(rest)
	return rest
}

func (s *shell) impair(ctx context.Context, operands string) error {
	if attributes := afterTwoHosts(operands); attributes != "" {
		return s.modifyLink(ctx, operands, "impaired", attributes)
	}
	return errors.New("IMPAIR needs two hosts and attributes, as in IMPAIR A B DELAY=50ms LOSS=0.05")
}

// modifyLink sets attributes on the stations at both ends of every line between
// two hosts.
func (s *shell) modifyLink(ctx context.Context, operands, outcome, attributes string) error {
	var ends [2]*node
	var stations [2][]*api.Station
	for i := range ends {
		var err error
		if ends[i], operands, err = s.takeHost(operands); err != nil {
			return err
		}
		if !ends[i].running() {
			return fmt.Errorf("%s is stopped", ends[i].host)
		}
		response, err := ends[i].execute(ctx, "STATION")
		if err != nil {
			return err
		}
		stations[i] = response.GetStations().GetStations()
	}
	found := false
	for i, n := range ends {
		for _, station := range stations[i] {
			if ends[0] == ends[1] || !leadsTo(station, ends[1-i].address, stations[1-i]) {
				continue
			}
			if _, err := n.execute(ctx, "MODIFY STATION "+station.GetName()+" "+attributes); err != nil {
				return err
			}
			found = true
		}
	}
	if !found {
		return fmt.Errorf("no line joins %s and %s", ends[0].host, ends[1].host)
	}
	fmt.Printf("The link between %s and %s is %s.\n", ends[0].host, ends[1].host, outcome)
	return nil
}

// leadsTo reports whether a station's line ends at a neighbor. It goes by the
// line's address, since a station that is cut off no longer knows who is there.
func leadsTo(station *api.Station, neighbor uint32, theirs []*api.Station) bool {
	if known := station.GetNeighbor(); station.GetLine() == "" || known != 0 && known != neighbor {
		return false
	}
	return station.GetNeighbor() == neighbor ||
		slices.ContainsFunc(theirs, func(other *api.Station) bool { return other.GetLine() == station.GetLine() })
}
