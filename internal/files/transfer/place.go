package transfer

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/report"
)

// Place is a file or folder in a host's pack, or one of this process.
type Place struct {
	Remote bool
	// Host is empty for the daemon's own. Path is a title when Remote is set.
	Host, Path string
}

// Parse reads HOST:PACK/title, or else a path of the user's own. As with scp, a
// colon counts only before the first slash.
func Parse(text string) Place {
	if host, title, ok := strings.Cut(text, ":"); ok && !strings.Contains(host, "/") {
		return Place{Remote: true, Host: strings.ToUpper(host), Path: title}
	}
	return Place{Path: text}
}

func (p Place) String() string {
	if p.Remote {
		return p.Host + ":" + p.Path
	}
	return p.Path
}

func (p Place) printable() string { return report.Printable(p.String()) }

func (p Place) isEmpty() bool { return p.Path == "" }

func (p Place) isDash() bool { return p == Place{Path: "-"} }

// sameEnd reports whether one store has both places.
func (p Place) sameEnd(q Place) bool { return p.Remote == q.Remote && p.Host == q.Host }

func (p Place) pack() string {
	pack, _, _ := strings.Cut(p.Path, "/")
	return strings.ToUpper(pack)
}

// tidy returns a title as its host writes it. A ".." stays, for the host to refuse.
func (p Place) tidy() Place {
	if p.Remote {
		elements := slices.DeleteFunc(strings.Split(p.Path, "/")[1:], func(e string) bool { return e == "" || e == "." })
		p.Path = strings.Join(append([]string{p.pack()}, elements...), "/")
	}
	return p
}

func (p Place) join(name string) Place {
	if p.Path == "." || p.Path == "" {
		p.Path = name
	} else if name != "" {
		p.Path = strings.TrimSuffix(p.Path, "/") + "/" + name
	}
	if p.Path == "" {
		p.Path = "."
	} else if name != "" {
		p = p.asFile()
	}
	return p
}

// asFile keeps a file that is named "-" from being taken for standard input or output.
func (p Place) asFile() Place {
	if p.isDash() {
		p.Path = "./-"
	}
	return p
}

func (p Place) parent() Place {
	p.Path = path.Dir(p.Path)
	return p
}

// FileError is the failure of one file, folder or link.
type FileError struct {
	// From is the source and To the target. A tool that has only one sets From.
	From, To Place
	// AtTarget says at which of them the cause lies.
	AtTarget bool
	// Err is the cause alone.
	Err error
}

func (e *FileError) Error() string {
	if _, ok := errors.AsType[leftOutError](e.Err); ok {
		return e.From.printable() + " was left out: " + e.Err.Error()
	} else if e.AtTarget {
		return e.To.printable() + ": " + e.Err.Error()
	}
	return e.From.printable() + ": " + e.Err.Error()
}

func (e *FileError) Unwrap() error { return e.Err }

// runError is the failure of a whole run, with the place that it had come to.
type runError struct {
	at  Place
	err error
}

func (e *runError) Error() string { return e.at.printable() + ": " + e.err.Error() }
func (e *runError) Unwrap() error { return e.err }
