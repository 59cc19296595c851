package transferqueue

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/auth/caller"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc"
	"github.com/openbna/bna/internal/hostsvc/pack"
	"github.com/openbna/bna/internal/language/filelist"
)

// Packs is this host's packs, with the rights that Logical I/O would give a user.
type Packs struct {
	Config *config.Node
	User   caller.Identity
}

// With calls use with the pack of a title and the name within it, if the user has that access.
func (p Packs) With(text string, access config.PackAccess, use func(root *os.Root, name string) error) error {
	if _, err := hostsvc.Allowed(p.Config, p.User, config.ServiceFiles); err != nil {
		return err
	}
	title, err := pack.ParseTitle(text)
	if err != nil {
		return err
	}
	root, err := pack.Open(p.Config, p.User, title.Pack, access)
	if err != nil {
		return err
	}
	defer root.Close()
	return use(root, title.Name)
}

// resolve checks the ends of an order that are at this host, and replaces its families and lists there by their files.
func (p Packs) resolve(ctx context.Context, order *api.QueueOrder) error {
	var files []*api.QueueFile
	writable := map[string]bool{}
	checkWritable := func(title string) error {
		if name, _, _ := strings.Cut(title, "/"); !writable[name] {
			writable[name] = true
			return p.With(name, config.ReadWrite, func(*os.Root, string) error { return nil })
		}
		return nil
	}
	for _, file := range order.GetFiles() {
		found, err := []*api.QueueFile{file}, ctx.Err()
		if err == nil && order.GetToHost() == "" && (order.GetLogOn() == nil || order.GetFromHost() != "") {
			err = checkWritable(file.GetTarget())
		}
		if err == nil && order.GetFromHost() == "" && order.GetRemove() {
			err = checkWritable(file.GetSource())
		}
		if order.GetSpooled() {
			file.Target = Member(file, "").GetTarget()
		} else if err == nil && order.GetFromHost() == "" {
			found, err = p.expand(ctx, file, order.GetSkip())
		}
		if files = append(files, found...); err != nil {
			return err
		} else if err := checkCount(len(files)); err != nil {
			return err
		}
	}
	if order.Files = files; order.GetFromHost() == "" {
		order.Skip = 0 // it has been applied
	}
	return nil
}

func (p Packs) expand(ctx context.Context, file *api.QueueFile, skipped uint32) (files []*api.QueueFile, err error) {
	sources := []*api.QueueFile{file}
	if file.GetList() {
		// As at another host, SKIP counts a list's lines, whatever each stands for.
		if sources, err = p.readList(file); err == nil {
			sources, err = skip(sources, skipped, file.GetSource())
		}
		if skipped = 0; err != nil {
			return nil, err
		}
	}
	for _, source := range sources {
		found, err := p.find(ctx, source)
		if files = append(files, found...); err != nil {
			return nil, fault.Of(source.GetSource(), err)
		} else if err := checkCount(len(files)); err != nil {
			return nil, err
		}
	}
	return skip(files, skipped, file.GetSource())
}

func (p Packs) readList(list *api.QueueFile) ([]*api.QueueFile, error) {
	var text []byte
	err := p.With(list.GetSource(), config.ReadOnly, func(root *os.Root, name string) (err error) {
		text, err = pack.ReadFront(root, name, filelist.MaxSize+1)
		return err
	})
	if err != nil {
		return nil, fault.Of(list.GetSource(), err)
	}
	return Listed(list, text)
}

// find returns a file itself, or the files below a folder. Links to files count as those files.
func (p Packs) find(ctx context.Context, source *api.QueueFile) (files []*api.QueueFile, err error) {
	title := strings.TrimSuffix(source.GetSource(), "/=")
	err = p.With(title, config.ReadOnly, func(root *os.Root, top string) error {
		var relatives []Relative
		err := fs.WalkDir(root.FS(), top, func(name string, d fs.DirEntry, err error) error {
			if err != nil || d.IsDir() || disk.IsPartial(d.Name()) {
				return cmp.Or(err, ctx.Err())
			}
			below := name
			if top != "." {
				below = strings.TrimPrefix(name[len(top):], "/")
			}
			info, err := root.Stat(name)
			if err != nil {
				return fault.Of(path.Join(title, below), err)
			}
			relatives = append(relatives, Relative{below, info.Mode(), info.Size()})
			return checkCount(len(relatives))
		})
		if err == nil {
			files, err = Family(source, relatives)
		}
		return err
	})
	return files, err
}
