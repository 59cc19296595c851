package deck

import (
	"errors"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/language/oim"
)

// No error of this file repeats a record's text, which may hold a password.

// statements divides a control record at the semicolons outside quotes. A % at the
// start of a statement makes the rest of the record a comment.
func statements(card string) (list []string, err error) {
	start, quoted := 0, false
	for i, r := range card + ";" {
		switch {
		case r == '%' && strings.TrimSpace(card[start:i]) == "":
			return list, nil
		case r == '"':
			quoted = !quoted
		case r == ';' && !quoted:
			if statement := strings.TrimSpace(card[start:i]); statement != "" {
				list = append(list, statement)
			}
			start = i + 1
		}
	}
	if quoted {
		return nil, errors.New("a quote is not closed")
	}
	return list, nil
}

// keyword returns a statement's first word in upper case, and what follows it
// and any equals sign.
func keyword(statement string) (word, rest string) {
	rest = strings.TrimLeftFunc(statement, unicode.IsLetter)
	word = strings.ToUpper(statement[:len(statement)-len(rest)])
	return word, strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(rest), "="))
}

func unquote(text string) string { return oim.Unquote(strings.TrimSpace(text)) }

var startOperands = regexp.MustCompile(`(?is)^(?:JOB\s+)?(.*?)(?:(?:\s*[;:,]|\s)\s*HOSTNAME\s*=\s*([^\s;]+))?\s*;?$`)

// ParseStart reads what follows START: [JOB] file [; HOSTNAME = host].
func ParseStart(text string) (file, host string, err error) {
	parts := startOperands.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil || parts[1] == "" || parts[1][0] != '"' && strings.Contains(parts[1], ";") {
		return "", "", errors.New("START takes a file, and then perhaps ; HOSTNAME = host")
	}
	return unquote(parts[1]), strings.ToUpper(unquote(parts[2])), nil
}

// Settings are what a job's control records ask of the receiving host.
type Settings struct {
	Name       string
	Attributes hostpb.TaskAttributes
}

var errNoAttribute = errors.New("the attributes are PRIORITY, MAXPROCTIME, ELAPSEDLIMIT and MEMORYLIMIT")

// Interpret obeys a control record, at the receiving host.
func (s *Settings) Interpret(record []byte) error {
	statement := strings.TrimSpace(string(record[min(len(record), 1):]))
	switch word, value := keyword(statement); word {
	case "BEGIN", "END": // the sender has found the deck's bounds
		return nil
	case "NAME":
		s.Name = unquote(value)
		return nil
	}
	err := s.SetAttribute(statement)
	if errors.Is(err, errNoAttribute) {
		return errors.New("this control record is none of USER, PASSWORD, NAME, PRIORITY, MAXPROCTIME, ELAPSEDLIMIT and MEMORYLIMIT; " +
			"write ?? for a line of the job that begins with ?")
	}
	return err
}

// SetAttribute reads a task attribute, as PRIORITY = 10.
func (s *Settings) SetAttribute(statement string) error {
	word, value := keyword(statement)
	value = unquote(value)
	switch word {
	case "PRIORITY":
		priority, err := strconv.ParseUint(value, 10, 32)
		if err != nil {
			return errors.New("PRIORITY takes a whole number")
		}
		s.Attributes.Priority = new(uint32(priority))
	case "MEMORYLIMIT":
		size, ok := oim.ParseCount(value)
		if !ok {
			return errors.New("MEMORYLIMIT takes a number of bytes, such as 500M or 2Gi")
		}
		s.Attributes.MemoryLimit = &size
	case "MAXPROCTIME", "ELAPSEDLIMIT":
		limit, err := oim.ParseDuration(value)
		if err != nil {
			return errors.New(word + " takes a time such as 90s, 2h or 1h30m")
		}
		if word == "MAXPROCTIME" {
			s.Attributes.MaxProcTime = durationpb.New(limit)
		} else {
			s.Attributes.ElapsedLimit = durationpb.New(limit)
		}
	default:
		return errNoAttribute
	}
	return nil
}
