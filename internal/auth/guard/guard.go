// Package guard reads guard files, which say who may use a GUARDED port or pack.
//
// A guard file has one rule on a line:
//
//	DENY  */GUEST
//	ALLOW B/ANN           % ANN at host B
//	ALLOW LAB-*/*  READ   % a star stands for any run of characters
//	ALLOW BOB             % no host: a user of this host
//
// The first rule that fits a user decides, and a user who fits none is denied.
// The rights are READ, WRITE or READWRITE, which is the default. Letter case
// does not count, and a comment starts with % or #.
package guard

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/wire"
)

// The limits of a guard file.
const (
	MaxSize  = 64 << 10
	MaxRules = 1000
)

// Rights is what a user may do.
type Rights uint8

// The rights. A port's dialog runs both ways, so it takes ReadWrite.
const (
	Read Rights = 1 << iota
	Write
	ReadWrite = Read | Write
)

// Has reports whether r includes every right of want.
func (r Rights) Has(want Rights) bool { return r&want == want }

// User is who asks for access.
type User struct {
	// Host is the name of the user's host, also when that is this one.
	Host, Usercode string
	// Local marks a user of this host.
	Local bool
}

// Rules is a parsed guard file. It never changes.
type Rules struct {
	rules []rule
	// doubtful is the first line whose comment may not have been meant, or 0.
	doubtful int
}

type rule struct {
	host     pattern // nil for the users of this host
	usercode pattern
	rights   Rights // none for DENY
}

// Rights returns what the rules grant to a user. Nil Rules grant nothing.
func (r *Rules) Rights(user User) Rights {
	if r == nil {
		return 0
	}
	host, usercode := wire.FoldName(user.Host), strings.ToUpper(user.Usercode)
	for _, rule := range r.rules {
		if (rule.host == nil && user.Local || rule.host != nil && rule.host.fits(host)) && rule.usercode.fits(usercode) {
			return rule.rights
		}
	}
	return 0
}

// Load parses the guard file at a path.
func Load(path string) (*Rules, error) {
	data, err := textfile.ReadPlain(path, MaxSize)
	if err != nil {
		return nil, err
	}
	rules, err := Parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return rules, nil
}

// Warnings names the first comment of a guard file that may have swallowed a part of its
// rule. A file that cannot be read is left to whatever uses it.
func Warnings(path string) []string {
	if rules, err := Load(path); err == nil && rules.doubtful > 0 {
		return []string{fmt.Sprintf("%s:%d: a %% or # that touches a word starts a comment, so the rule ends there", path, rules.doubtful)}
	}
	return nil
}

// Parse reads a guard file's bytes, in any encoding that textfile knows.
func Parse(data []byte) (*Rules, error) {
	if len(data) > MaxSize {
		return nil, fmt.Errorf("a guard file may have at most %d bytes", MaxSize)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	parsed := &Rules{}
	for i, line := range strings.Split(text, "\n") {
		if at := strings.IndexAny(line, "%#"); at >= 0 {
			// Where a comment touches a name, ALLOW ANN#2 admits ANN.
			if at > 0 && !strings.ContainsAny(line[at-1:at], " \t;") && strings.TrimSpace(line[:at]) != "" && parsed.doubtful == 0 {
				parsed.doubtful = i + 1
			}
			line = line[:at]
		}
		if !utf8.ValidString(line) {
			return nil, fmt.Errorf("line %d: the text is not UTF-8; save the file as UTF-8", i+1)
		}
		// Operators end lines with a semicolon by habit.
		words := strings.Fields(strings.TrimRight(strings.Map(textfile.PlainRune, line), "; "))
		if len(words) == 0 {
			continue
		}
		if len(parsed.rules) == MaxRules {
			return nil, fmt.Errorf("line %d: a guard file may have at most %d rules", i+1, MaxRules)
		}
		rule, err := parseRule(words)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		parsed.rules = append(parsed.rules, rule)
	}
	return parsed, nil
}

func parseRule(words []string) (rule, error) {
	verb := strings.ToUpper(words[0])
	switch {
	case verb != "ALLOW" && verb != "DENY":
		return rule{}, fmt.Errorf("a rule starts with ALLOW or DENY, not %.40q", words[0])
	case len(words) == 1:
		return rule{}, fmt.Errorf("%s needs a user, as in B/ANN", verb)
	case verb == "DENY" && len(words) > 2:
		return rule{}, errors.New("DENY takes one user and no rights; to grant less, write ALLOW with READ or WRITE")
	case len(words) > 3:
		return rule{}, errors.New("ALLOW takes one user and one of READ, WRITE and READWRITE")
	}
	r, err := parseUser(words[1])
	if err != nil || verb == "DENY" {
		return r, err
	}
	r.rights = ReadWrite
	if len(words) == 3 {
		switch strings.ToUpper(words[2]) {
		case "READ":
			r.rights = Read
		case "WRITE":
			r.rights = Write
		case "READWRITE":
		default:
			return rule{}, fmt.Errorf("the rights are READ, WRITE or READWRITE, not %.40q", words[2])
		}
	}
	return r, nil
}

func parseUser(word string) (rule, error) {
	var r rule
	host, usercode, remote := strings.Cut(word, "/")
	if !remote {
		usercode = host
	} else if err := checkPattern(host); err != nil {
		return r, fmt.Errorf("the host of %.40q %w", word, err)
	}
	if err := checkPattern(usercode); err != nil {
		return r, fmt.Errorf("the usercode of %.40q %w", word, err)
	}
	if remote {
		r.host = strings.Split(wire.FoldName(host), "*")
	}
	r.usercode = strings.Split(strings.ToUpper(usercode), "*")
	return r, nil
}

// checkPattern refuses punctuation that was surely meant as syntax, since a DENY
// that silently fits nobody would let its user in.
func checkPattern(text string) error {
	if at := strings.IndexAny(text, `/,;"'?()`); at >= 0 {
		return fmt.Errorf("contains %q", text[at])
	}
	return wire.CheckName(text)
}

// pattern is the pieces between a name's stars.
type pattern []string

func (p pattern) fits(name string) bool {
	name, ok := strings.CutPrefix(name, p[0])
	if !ok || len(p) == 1 {
		return ok && name == ""
	}
	for _, piece := range p[1 : len(p)-1] {
		if _, name, ok = strings.Cut(name, piece); !ok {
			return false
		}
	}
	return strings.HasSuffix(name, p[len(p)-1])
}
