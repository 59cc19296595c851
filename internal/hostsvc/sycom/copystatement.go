package sycom

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
)

// copyStatement is a COPY, ADD, PUT or FETCH as it was written.
type copyStatement struct {
	verb     string
	from, to copyEnd

	add, binary, isList, print bool
	remove                     bool
	skip                       uint32
}

// copyEnd is the source or the target.
type copyEnd struct {
	title, volume, host string
	logOn               *hostpb.LogOn
}

// copyToken is a group in parentheses, a word, or a parenthesis that has no partner.
var copyToken = regexp.MustCompile(`\([^()]*\)|[^ ()]+|[()]`)

func parseCopy(verb, operands string) (s copyStatement, err error) {
	s = copyStatement{verb: verb, add: verb == "ADD"}
	tokens := copyToken.FindAllString(operands, -1)
	// take returns the next token if it is a group, or else if it is a word that is not reserved.
	take := func(group bool, reserved ...string) string {
		if len(tokens) == 0 || strings.ContainsAny(tokens[0], "()") != group || slices.Contains(reserved, strings.ToUpper(tokens[0])) {
			return ""
		}
		token := tokens[0]
		tokens = tokens[1:]
		return token
	}
	if s.from.title = take(false); s.from.title == "" {
		return s, errSyntax
	}
	err = s.options(take(true, "(", ")"), &s.from)
	short := verb == "PUT" || verb == "FETCH"
	for err == nil && len(tokens) > 0 {
		switch word := strings.ToUpper(take(false)); {
		case word == "BINARY":
			s.binary = true
		case (word == "AS" || word == "ONTO") && s.to.title == "":
			if s.to.title = take(false); s.to.title == "" {
				return s, errSyntax
			}
			s.add = s.add || short && word == "AS"
			err = s.options(take(true, "(", ")"), &s.to)
		case word == "FROM", word == "TO":
			end := map[string]*copyEnd{"FROM": &s.from, "TO": &s.to}[word]
			if end.volume = take(false, "FROM", "TO"); strings.EqualFold(end.volume, "DISK") {
				end.volume = ""
			}
			err = s.options(take(true, "(", ")"), end)
		default:
			err = errSyntax
		}
	}
	return s, err
}

// optionShape is a keyword and its value, or SKIP's number alone.
var optionShape = regexp.MustCompile(`^ *(?:([A-Za-z][A-Za-z0-9]*) *=? *)?(.*?) *$`)

// options reads a group in parentheses.
func (s *copyStatement) options(group string, end *copyEnd) error {
	var usercode, secret string
	for option := range strings.SplitSeq(strings.Trim(group, "()"), ",") {
		parts := optionShape.FindStringSubmatch(option)
		if parts == nil {
			return errSyntax
		}
		switch keyword, value := strings.ToUpper(parts[1]), parts[2]; keyword {
		case "US", "USER":
			usercode = value
		case "PASSWORD":
			secret = "/" + value
		case "HOST":
			end.host = value
		case "SKIP", "":
			if n, err := strconv.ParseUint(value, 10, 32); err == nil {
				s.skip = uint32(n)
			} else if keyword+value != "" {
				return errors.New("SKIP takes the number of files to leave out")
			}
		default:
			if err := s.flag(strings.TrimSpace(strings.TrimPrefix(keyword+" "+strings.ToUpper(value), "KIND "))); err != nil {
				return err
			}
		}
	}
	if usercode+secret == "" {
		return nil
	}
	var err error
	end.logOn, err = parseLogOn(usercode + secret)
	return err
}

func (s *copyStatement) flag(words string) error {
	switch words {
	case "FILE":
		s.isList = true
	case "REMOVE", "SAVE":
		s.remove = words == "REMOVE"
	case "LIST", "NO LIST":
		s.print = words == "LIST"
	case "DISK", "PACK":
	case "TAPE", "TAPE7", "TAPE9", "PETAPE":
		return errors.New("there are no tapes here; a file is in a pack, of KIND=DISK or PACK")
	default:
		return fmt.Errorf("%.20q is not an option; they are US, FILE, SKIP, REMOVE, SAVE, LIST, NO LIST, KIND and HOST", words)
	}
	return nil
}

// systems is the names that HOST may give.
type systems struct {
	local, remote []string // the first remote one is the station's
	printer       string   // this system's
}

// fetches tells the direction, from the verb or from the systems that are named.
func (s copyStatement) fetches(known systems) (bool, error) {
	var says []bool
	if s.verb == "PUT" || s.verb == "FETCH" {
		says = append(says, s.verb == "FETCH")
	}
	for _, end := range []*copyEnd{&s.from, &s.to} {
		named := func(name string) bool { return strings.EqualFold(name, end.host) }
		switch {
		case end.host == "":
		case slices.ContainsFunc(known.remote, named):
			says = append(says, end == &s.from)
		case slices.ContainsFunc(known.local, named):
			says = append(says, end == &s.to)
		default:
			return false, fmt.Errorf("HOST=%.20s is neither this system, %s, nor the other, %s", end.host, known.local[0], known.remote[0])
		}
	}
	if says = slices.Compact(says); len(says) != 1 {
		return false, fmt.Errorf("a copy has the other system at one end: write FROM (HOST=%s) or TO (HOST=%[1]s)", known.remote[0])
	}
	return says[0], nil
}

// order returns the request for the transfer queue.
func (s copyStatement) order(known systems) (*api.QueueOrder, error) {
	fetches, err := s.fetches(known)
	if err != nil {
		return nil, err
	}
	order := &api.QueueOrder{ToHost: known.remote[0], NoReplace: s.add, Remove: s.remove, Skip: s.skip, Binary: s.binary, LogOn: s.to.logOn}
	local, printer := s.from, printerTitle
	if fetches {
		order.FromHost, order.ToHost, order.LogOn, local, printer = order.GetToHost(), "", s.from.logOn, s.to, known.printer
	}
	if local.logOn != nil {
		return nil, errors.New("US goes with the title at the other system, as in PUT A AS B (US=ANN/secret); at this one you are yourself")
	}
	// The manual's volume is a pack, which here is the first part of a title.
	within := func(volume, title string) string { return strings.TrimPrefix(volume+"/"+title, "/") }
	file := &api.QueueFile{Source: within(s.from.volume, s.from.title), List: s.isList}
	sourcePack, below, _ := strings.Cut(file.GetSource(), "/")
	switch {
	case below == "":
		return nil, fmt.Errorf("%.40q needs its pack: write PACK/title, or FROM PACK", file.GetSource())
	case s.print && (printer == "" || s.to.title != ""):
		return nil, errors.New("LIST sends a file to the printer, so it takes no AS, and this end of a FETCH needs a PRINTER")
	case s.print:
		file.Target = strings.TrimSuffix(printer, "/") + "/"
	case s.to.title != "" && s.to.title != "=":
		file.Target = within(s.to.volume, s.to.title)
	case s.isList:
		file.Target = cmp.Or(s.to.volume, sourcePack) + "/"
	default:
		file.Target = within(cmp.Or(s.to.volume, sourcePack), below)
	}
	order.Files = []*api.QueueFile{file}
	return order, nil
}
