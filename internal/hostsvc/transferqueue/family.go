package transferqueue

import (
	"cmp"
	"io/fs"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/language/filelist"
)

// StagePrefix begins the name under which a whole copy waits to be given its own. Families leave such files out.
const StagePrefix = ".bnaq-"

// IsFamily reports whether a source is written as the manual's family, X/=.
func IsFamily(file *api.QueueFile) bool { return strings.HasSuffix(file.GetSource(), "/=") }

// Member returns the file with a name below a source, or the source itself if name is empty,
// with its whole target. A target that ends in a slash is a folder to put the source in.
// A whole pack has no name of its own, so its files go straight there.
func Member(file *api.QueueFile, name string) *api.QueueFile {
	source, target := strings.TrimSuffix(file.GetSource(), "/="), file.GetTarget()
	family, wholePack := strings.HasSuffix(target, "/="), name != "" && !strings.Contains(source, "/")
	if target = strings.TrimSuffix(target, "="); !strings.HasSuffix(target, "/") {
		target = file.GetTarget()
	} else if name == "" || !family && !wholePack {
		target += path.Base(source)
	}
	return &api.QueueFile{Source: path.Join(source, name), Target: path.Join(target, name)}
}

// Relative is a name below a source, with what it stands for once links are followed.
type Relative struct {
	Name string
	Mode fs.FileMode
	Size int64
}

// Family returns the files below a source, in the order that SKIP counts them in.
func Family(file *api.QueueFile, relatives []Relative) (files []*api.QueueFile, err error) {
	slices.SortFunc(relatives, func(a, b Relative) int { return cmp.Compare(a.Name, b.Name) })
	for _, r := range relatives {
		member := Member(file, r.Name)
		if !r.Mode.IsRegular() || !utf8.ValidString(r.Name) {
			return nil, invalid("%q cannot be queued: it is not a plain file, or its name is not UTF-8", member.GetSource())
		} else if path.Base(r.Name) == "=" { // it would stand for its own folder, and be listed again without end
			return nil, invalid("%q cannot be queued: the name = stands for a family", member.GetSource())
		} else if member.Size = r.Size; !strings.HasPrefix(path.Base(r.Name), StagePrefix) {
			files = append(files, member)
		}
	}
	if len(files) == 0 {
		return nil, fault.New(fault.NotFound, "%s has no files", file.GetSource())
	}
	return files, checkCount(len(files))
}

// Listed returns the files that a list names. Each may be a family.
func Listed(list *api.QueueFile, text []byte) (files []*api.QueueFile, err error) {
	entries, err := filelist.Parse(list.GetSource(), text)
	if err != nil {
		return nil, invalid("%v", err)
	} else if len(entries) == 0 {
		return nil, invalid("%s lists no files", list.GetSource())
	}
	packName, _, _ := strings.Cut(list.GetSource(), "/")
	folder := strings.TrimSuffix(strings.TrimSuffix(list.GetTarget(), "/="), "/")
	for _, e := range entries {
		file := &api.QueueFile{}
		if file.Source, err = tidyTitle(packName+"/"+e.Source, "/="); err != nil {
			return nil, err
		}
		target := cmp.Or(e.Target, e.Source)
		if slices.Contains(strings.Split(target, "/"), "..") {
			return nil, invalid("%s: the target %s would lead out of %s", list.GetSource(), target, folder)
		}
		file.Target = strings.TrimPrefix(folder+"/"+target, "/")
		files = append(files, file)
	}
	return files, checkCount(len(files))
}

func skip(files []*api.QueueFile, count uint32, source string) ([]*api.QueueFile, error) {
	if int64(count) >= int64(len(files)) {
		return nil, invalid("SKIP %d leaves none of the %d files of %s", count, len(files), source)
	}
	return files[count:], nil
}
