// Package pack confines host services to the folders that the operator has
// named, and decides who may do what in each.
package pack

import (
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/auth/guard"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/wire"
)

// MaxTitle is the longest title, in bytes.
const MaxTitle = 4096

// Title is a file's name within a host: PACK/folder/name.
type Title struct {
	// Pack is in upper case. Name is a valid io/fs path: "." for the pack itself.
	Pack, Name string
}

// ParseTitle checks a title. It never cleans away a "..", which is refused.
func ParseTitle(text string) (Title, error) {
	if len(text) > MaxTitle {
		return Title{}, fault.New(fault.Invalid, "a title of %d bytes is over the limit of %d", len(text), MaxTitle)
	}
	elements := strings.Split(text, "/")
	switch {
	case slices.Contains(elements, ".."):
		return Title{}, fault.New(fault.Denied, "%s: a title cannot contain .., which might lead out of the pack", text)
	case slices.ContainsFunc(elements[1:], disk.IsPartial):
		return Title{}, fault.New(fault.Denied, "%s: names like this are kept for unfinished copies", text)
	case elements[0] == "" || strings.ContainsRune(text, 0):
		return Title{}, fault.New(fault.Invalid, "%q is not a title, such as PACK/name", text)
	}
	return Title{Pack: strings.ToUpper(elements[0]), Name: filepath.Join(append([]string{"."}, elements[1:]...)...)}, nil
}

func (t Title) String() string {
	if t.Name == "." {
		return t.Pack
	}
	return t.Pack + "/" + t.Name
}

// Check returns the named pack if the user may have that access to it.
func Check(cfg *config.Node, id caller.Identity, name string, want config.PackAccess) (config.Pack, error) {
	pack, ok := cfg.Packs[name]
	if !ok {
		return pack, fault.New(fault.NotFound, "host %s has no pack %s", cfg.HostName, name)
	}
	if err := checkSecurity(cfg, id, name, want); err != nil {
		return pack, err
	}
	switch has := pack.EffectiveAccess(); {
	case has == want || (has == config.ReadWrite && want == config.ReadOnly):
		return pack, nil
	case want == config.Execute:
		return pack, fault.New(fault.Denied, "programs run only from an EXECUTE pack, and pack %s is %s", name, has)
	case has == config.Execute:
		return pack, fault.New(fault.Denied, "pack %s is an EXECUTE pack: its files can only be run", name)
	default:
		return pack, fault.New(fault.Denied, "pack %s is read-only", name)
	}
}

func checkSecurity(cfg *config.Node, id caller.Identity, name string, want config.PackAccess) error {
	pack, agent := cfg.Packs[name], config.AgentOf(id)
	user := guard.User{Host: id.Host, Usercode: id.Usercode}
	if id.Host == "" {
		user.Host, user.Local = cfg.HostName, true
	}
	switch security := pack.EffectiveSecurity(); {
	case id.Privileged || security == config.PublicPack:
		return nil
	case security == config.PrivatePack:
		if owner := pack.OwnerAgent(); owner != agent && owner != (config.Agent{Host: wire.FoldName(user.Host), Usercode: id.Usercode}) {
			return fault.New(fault.Denied, "pack %s is PRIVATE, and %s is not its owner", name, agent)
		}
		return nil
	}
	data, err := textfile.ReadPlain(pack.Guard, guard.MaxSize)
	var rules *guard.Rules
	if err == nil {
		rules, err = guard.Parse(data)
	}
	if err != nil {
		return fault.New(fault.Denied, "pack %s is closed until its operator mends %v", name, fault.Of("its guard file", err))
	}
	right, verb := guard.Read, "use"
	if want == config.ReadWrite {
		right, verb = guard.Write, "write"
	}
	if !rules.Rights(user).Has(right) {
		return fault.New(fault.Denied, "pack %s is GUARDED, and its guard file does not let %s %s it", name, agent, verb)
	}
	return nil
}

// Open is Check, and returns the pack's folder, which no name or link can leave.
func Open(cfg *config.Node, id caller.Identity, name string, want config.PackAccess) (*os.Root, error) {
	pack, err := Check(cfg, id, name, want)
	if err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(pack.Path + "/.")
	return root, fault.Of("the folder of pack "+name, err)
}

// ReadFront returns up to count bytes from the start of a plain file in a pack's folder.
func ReadFront(root *os.Root, name string, count int) ([]byte, error) {
	file, _, err := disk.OpenPlain(root, name, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, int64(count)))
}

// Readable returns the names of the packs that a user may read, in order.
func Readable(cfg *config.Node, id caller.Identity) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(cfg.Packs)), func(name string) bool {
		_, err := Check(cfg, id, name, config.ReadOnly)
		return err != nil
	})
}

// Executable is a program in an EXECUTE pack.
type Executable struct {
	// Path is the program and Folder its pack. Both are absolute, with no links.
	Path, Folder string
}

// Program finds the program with a title, if the user may run it.
func Program(cfg *config.Node, id caller.Identity, text string) (*Executable, error) {
	title, err := ParseTitle(text)
	if err != nil {
		return nil, err
	}
	root, err := Open(cfg, id, title.Pack, config.Execute)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	info, err := root.Stat(title.Name)
	switch {
	case err != nil:
		return nil, fault.Of(title.String(), err)
	case !info.Mode().IsRegular() || info.Mode()&0o111 == 0:
		return nil, fault.New(fault.Denied, "%s is not an executable file", title)
	case info.Mode()&(fs.ModeSetuid|fs.ModeSetgid) != 0:
		return nil, fault.New(fault.Denied, "%s is setuid or setgid, and would not run as the user's account", title)
	}
	var program Executable
	if program.Folder, err = filepath.Abs(root.Name()); err == nil {
		program.Folder, err = filepath.EvalSymlinks(program.Folder)
	}
	if err == nil {
		program.Path, err = filepath.EvalSymlinks(filepath.Join(program.Folder, title.Name))
	}
	if err != nil {
		return nil, fault.Of(title.String(), err)
	}
	if found, err := os.Stat(program.Path); err != nil || !os.SameFile(info, found) {
		return nil, fault.New(fault.Changed, "%s changed while it was being looked up", title)
	}
	return &program, nil
}
