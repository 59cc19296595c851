package process

import (
	"cmp"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/keeper"
	"github.com/openbna/bna/internal/hostsvc/pack"
)

// Program is something that may be run.
type Program struct {
	// Title is what the user and errors call it.
	Title string

	path   string
	called string // its first argument, which for a link is not path
	folder string // of its pack
	script *os.File
	option string // for a script's interpreter
}

// Find returns the program with a title, if the user may run it. A name with no
// pack is sought in each EXECUTE pack, as it is given and in lower case. If the
// only files of that name cannot be run, the error says why the first cannot.
func Find(cfg *config.Node, id caller.Identity, title string) (Program, error) {
	if strings.Contains(title, "/") {
		return findInPack(cfg, id, title)
	}
	if _, err := pack.ParseTitle(title); err != nil {
		return Program{}, err
	}
	usable := slices.DeleteFunc(slices.Sorted(maps.Keys(cfg.Packs)), func(name string) bool {
		_, err := pack.Check(cfg, id, name, config.Execute)
		return err != nil
	})
	var refusal error
	for _, name := range []string{title, strings.ToLower(title)} {
		for _, packName := range usable {
			program, err := findInPack(cfg, id, packName+"/"+name)
			if err == nil {
				return program, nil
			} else if fault.Code(err) != fault.NotFound {
				refusal = cmp.Or(refusal, err)
			}
		}
	}
	return Program{}, cmp.Or(refusal,
		fault.New(fault.NotFound, "host %s has no program %s in an EXECUTE pack that %s may use", cfg.HostName, title, config.AgentOf(id)))
}

func findInPack(cfg *config.Node, id caller.Identity, text string) (Program, error) {
	found, err := pack.Program(cfg, id, text)
	if err != nil {
		return Program{}, err
	}
	title, err := pack.ParseTitle(text)
	return Program{Title: title.String(), path: found.Path, called: filepath.Join(found.Folder, title.Name), folder: found.Folder}, err
}

// Interpreter returns a program to be given an open script as its argument.
// It starts in the account's home.
func Interpreter(path string, script *os.File) Program {
	return Program{Title: "the interpreter " + path, path: path, called: path, script: script}
}

// WithOption returns an interpreter that is given an option before its script.
func (p Program) WithOption(option string) Program {
	p.option = option
	return p
}

// locate fills in how the keeper reaches the program, and returns the file that
// it needs for that, if any.
//
// The path was checked a moment ago, and someone who can write a folder on it
// could since have pointed it out of the pack. Such a program is opened within
// the pack and run from the descriptor. Others are run by path, since a script
// that is run from a descriptor cannot learn its own name.
func (p Program) locate(order *keeper.Order, account Account) (*os.File, error) {
	order.Path, order.Arguments, order.Folders = p.path, []string{p.called}, []string{p.folder}
	if p.script != nil {
		if p.option != "" {
			order.Arguments = append(order.Arguments, p.option)
		}
		order.Arguments = append(order.Arguments, keeper.PassedFile)
		order.Folders, order.PassFile = []string{account.Home, "/"}, true
		return p.script, nil
	}
	name, err := filepath.Rel(p.folder, p.path)
	if err != nil || !filepath.IsLocal(name) {
		return nil, p.changed()
	}
	if info, ok := steady(p.path); ok {
		return nil, p.checkMode(info)
	} else if !keeper.RunsFiles {
		return nil, fault.New(fault.Denied, "%s is not run, because an account other than root and the daemon's can change a folder on its path", p.Title)
	}
	root, err := os.OpenRoot(p.folder)
	if err != nil {
		return nil, fault.Of(p.Title, err)
	}
	defer root.Close()
	file, info, err := disk.OpenPlain(root, name, os.O_RDONLY, 0)
	if err != nil {
		return nil, fault.Of(p.Title, err)
	}
	if err := p.checkMode(info); err != nil {
		file.Close()
		return nil, err
	}
	order.Path = keeper.HeldFile
	var start [2]byte
	if _, err := file.ReadAt(start[:], 0); err == nil && string(start[:]) == "#!" {
		order.Path, order.PassFile = keeper.PassedFile, true // its interpreter must open it again
	}
	return file, nil
}

func (p Program) checkMode(info fs.FileInfo) error {
	if !info.Mode().IsRegular() || info.Mode()&(fs.ModeSetuid|fs.ModeSetgid) != 0 {
		return p.changed()
	}
	return nil
}

func (p Program) changed() error {
	return fault.New(fault.Changed, "%s changed while it was being started", p.Title)
}

// steady describes what an absolute path names, if the path has no links and only
// root and the daemon's account can make it name anything else.
func steady(path string) (fs.FileInfo, bool) {
	shared := false // the parent is open to others, but sticky
	if parent := filepath.Dir(path); parent != path {
		folder, ok := steady(parent)
		if !ok || !folder.IsDir() || !trusted(folder) {
			return nil, false
		}
		if shared = folder.Mode()&0o022 != 0; shared && folder.Mode()&fs.ModeSticky == 0 {
			return nil, false
		}
	}
	info, err := os.Lstat(path)
	return info, err == nil && info.Mode()&fs.ModeSymlink == 0 && (!shared || trusted(info))
}

func trusted(info fs.FileInfo) bool {
	uid, _ := disk.Owner(info)
	return uid == 0 || uid == os.Geteuid()
}
