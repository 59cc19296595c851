package lab

import (
	"os"
	"regexp"
	"strings"

	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/line/freeport"
)

// movesVariable holds "port=address" for each moved line, with blanks between.
const movesVariable = "BNAD_LAB_MOVES"

// loopbackLine matches a line address on loopback: what leads up to it, the
// LISTEN keyword if that is there, and the port.
var loopbackLine = regexp.MustCompile(`(?i)((LISTEN\s*=\s*["“”']?)?(?:tcp|tls|udp)://)(?:127\.0\.0\.1|localhost):(\d+)`)

// portPlan holds the loopback ports that a lab has taken.
type portPlan struct{ reservations []*freeport.Reservation }

func (p *portPlan) reserve() (string, error) {
	reservation, err := freeport.Reserve()
	if err != nil {
		return "", err
	}
	p.reservations = append(p.reservations, reservation)
	return reservation.Address(), nil
}

func (p *portPlan) release() {
	for _, reservation := range p.reservations {
		reservation.Release()
	}
}

// move gives a free port to each line that has both ends in the texts, so that
// several labs can run at once. A line to or from the outside keeps its port.
// It returns the environment variable that tells a node of the moves.
func (p *portPlan) move(texts []string) (string, error) {
	listened, dialed := map[string]bool{}, map[string]bool{}
	for _, text := range texts {
		for _, match := range loopbackLine.FindAllStringSubmatch(text, -1) {
			if match[2] != "" {
				listened[match[3]] = true
			} else {
				dialed[match[3]] = true
			}
		}
	}
	var moves []string
	for port := range listened {
		if !dialed[port] {
			continue
		}
		address, err := p.reserve()
		if err != nil {
			return "", err
		}
		moves = append(moves, port+"="+address)
	}
	return movesVariable + "=" + strings.Join(moves, " "), nil
}

// LineMover returns what moves the lines of an init file in a node that a lab has
// started, and otherwise nil. The node reads the user's own file and moves the lines
// itself, so that RELOAD and START see what the file holds by then.
func LineMover() func([]byte) []byte {
	addresses := map[string]string{}
	for move := range strings.FieldsSeq(os.Getenv(movesVariable)) {
		port, address, _ := strings.Cut(move, "=")
		addresses[port] = address
	}
	if len(addresses) == 0 {
		return nil
	}
	return func(content []byte) []byte {
		text, err := textfile.Decode(content)
		if err != nil {
			return content // the parser says what is wrong with it
		}
		return []byte(loopbackLine.ReplaceAllStringFunc(text, func(found string) string {
			match := loopbackLine.FindStringSubmatch(found)
			if address, ok := addresses[match[3]]; ok {
				return match[1] + address
			}
			return found
		}))
	}
}
