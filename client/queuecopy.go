package client

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"unicode/utf8"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/transfer"
	"github.com/openbna/bna/internal/language/filelist"
	"github.com/openbna/bna/internal/language/textfile"
)

// QueueCopyOptions are the terms of a queued copy.
type QueueCopyOptions struct {
	QueueOptions
	// NoReplace never replaces a file.
	NoReplace bool
	// Remove removes each source from its pack once its copy has arrived. It is refused for local files.
	Remove bool
	// List takes each source as a text file, with a line 'source [target] [% note]' for each file to copy.
	List bool
	// Skip leaves out files from the start of the only source, which is a folder or a list.
	Skip uint32
	// Stdin, if set, is what the source "-" stands for.
	Stdin io.Reader
}

func invalidf(format string, args ...any) error {
	return &wordedError{ErrInvalid, fmt.Sprintf(format, args...)}
}

// Copy queues a copy to HOST:PACK/title, and returns once the request is on the daemon's disk.
//
// The sources are all paths of this process, whose content is taken now, or all HOST:PACK/title of one
// host, which are read when their turn comes. A folder stands for the files below it. The sources go into
// the destination if that is a pack or ends with a slash, or if there are several. Otherwise it is the new name.
func (q *Queue) Copy(ctx context.Context, destination string, sources []string, options QueueCopyOptions) (*api.QueueRequest, error) {
	to := transfer.Parse(destination)
	if !to.Remote {
		return nil, invalidf("%s is not HOST:PACK/title; the queue delivers only to packs, and :PACK/title is one of this host's", destination)
	} else if len(sources) == 0 || slices.Contains(sources, "") {
		return nil, invalidf("a copy needs a source")
	}
	if (len(sources) > 1 || !strings.Contains(to.Path, "/")) && !strings.HasSuffix(to.Path, "/") {
		to.Path = strings.TrimSuffix(to.Path, "/=") + "/"
	}
	order, first := options.order(), transfer.Parse(sources[0])
	order.FromHost, order.ToHost, order.Spooled = first.Host, to.Host, !first.Remote
	order.NoReplace, order.Remove, order.Skip = options.NoReplace, options.Remove, options.Skip
	for _, source := range sources {
		from := transfer.Parse(source)
		if from.Remote != first.Remote || from.Host != first.Host {
			return nil, invalidf("the sources of one request are all local files, or all in one host's packs; queue %s and %s apart", first, from)
		}
		order.Files = append(order.Files, &api.QueueFile{Source: from.Path, Target: to.Path, List: options.List})
	}
	if first.Remote {
		return q.submit(ctx, order, nil)
	}
	local := &localFiles{stdin: options.Stdin}
	defer local.close()
	if err := local.gather(order); err != nil {
		return nil, err
	}
	order.Files, order.Skip = local.files, 0
	return q.submit(ctx, order, local.write)
}

// localFiles are files of this process on their way into the spool.
type localFiles struct {
	files []*api.QueueFile
	stdin io.Reader
	// input holds the standard input, whose size must be known before it is sent.
	input *os.File
}

func (l *localFiles) close() {
	if l.input != nil {
		l.input.Close()
	}
}

func (l *localFiles) gather(order *api.QueueOrder) (err error) {
	sources, skip := order.GetFiles(), int64(order.GetSkip())
	if skip > 0 && len(sources) > 1 {
		return invalidf("SKIP needs one folder or list as the only source")
	}
	if sources[0].GetList() {
		if sources, err = readLists(sources); err != nil {
			return err
		}
		sources, skip = sources[min(skip, int64(len(sources))):], 0
	}
	for _, source := range sources {
		if err := l.add(source.GetSource(), source.GetTarget()); err != nil {
			return err
		}
	}
	if l.files = l.files[min(skip, int64(len(l.files))):]; len(l.files) == 0 {
		return invalidf("%s leaves no files to copy", order.GetFiles()[0].GetSource())
	}
	return nil
}

func readLists(lists []*api.QueueFile) (files []*api.QueueFile, err error) {
	for _, list := range lists {
		text, err := textfile.Read(list.GetSource(), filelist.MaxSize)
		if err != nil {
			return nil, err
		}
		entries, err := filelist.Parse(list.GetSource(), text)
		if err != nil {
			return nil, invalidf("%v", err)
		}
		folder := strings.TrimSuffix(strings.TrimSuffix(list.GetTarget(), "/="), "/")
		for _, e := range entries {
			// A source outside the working folder keeps only its last name.
			if e.Target == "" && filepath.IsLocal(e.Source) {
				e.Target = filepath.Clean(e.Source)
			}
			files = append(files, &api.QueueFile{Source: e.Source, Target: folder + "/" + e.Target})
		}
	}
	return files, nil
}

func (l *localFiles) add(source, target string) error {
	if source == "-" && l.stdin != nil {
		return l.addInput(target)
	}
	source = strings.TrimSuffix(source, "/=")
	info, err := os.Stat(source)
	if err != nil {
		return err
	} else if !info.IsDir() {
		return l.addFile(source, target, info)
	}
	if name := filepath.Base(source); strings.HasSuffix(target, "/") && name != ".." {
		target += name
	}
	first := len(l.files)
	err = fs.WalkDir(os.DirFS(source), ".", func(name string, d fs.DirEntry, err error) error {
		if err != nil {
			return fmt.Errorf("%s: %w", source, err)
		} else if d.IsDir() || disk.IsPartial(d.Name()) {
			return nil
		}
		whole := strings.TrimSuffix(source, "/") + "/" + name
		if info, err = os.Stat(whole); err != nil {
			return err
		} else if d.Name() == "=" {
			return invalidf("%q cannot be queued: the name = stands for a family", whole)
		}
		return l.addFile(whole, strings.TrimSuffix(target, "/=")+"/"+name, info)
	})
	slices.SortFunc(l.files[first:], func(a, b *api.QueueFile) int { return cmp.Compare(a.GetSource(), b.GetSource()) })
	return err
}

func (l *localFiles) addFile(source, target string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() || !utf8.ValidString(source) {
		return invalidf("%q cannot be queued: it is not a plain file, or its name is not UTF-8", source)
	}
	l.files = append(l.files, &api.QueueFile{
		Source: source, Target: target, Size: info.Size(), Modified: timestamppb.New(info.ModTime()), Permissions: uint32(info.Mode().Perm()),
	})
	return nil
}

func (l *localFiles) addInput(target string) (err error) {
	if strings.HasSuffix(target, "/") || path.Base(target) == "=" {
		return invalidf("the standard input has no name, so it needs a destination of its own, as HOST:PACK/title")
	} else if l.input != nil {
		return invalidf("the standard input can be only one file")
	}
	if l.input, err = os.CreateTemp("", "bna-queue-"); err != nil {
		return err
	}
	_ = os.Remove(l.input.Name()) // it lasts while it is open
	size, err := io.Copy(l.input, l.stdin)
	l.files = append(l.files, &api.QueueFile{Source: "-", Target: target, Size: size})
	return err
}

func (l *localFiles) write(to io.Writer) error {
	buffer := make([]byte, 256<<10)
	for _, file := range l.files {
		var err error
		if file.GetSource() == "-" && l.input != nil {
			_, err = io.CopyBuffer(to, io.NewSectionReader(l.input, 0, file.GetSize()), buffer)
		} else {
			err = writeUnchanged(to, file, buffer)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func writeUnchanged(to io.Writer, described *api.QueueFile, buffer []byte) error {
	file, err := os.OpenFile(described.GetSource(), os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may have become a pipe
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := io.CopyBuffer(to, io.LimitReader(file, described.GetSize()), buffer)
	if err != nil {
		return err
	}
	// Reading on finds files, like those of /proc, that have more than their size says.
	more, _ := file.Read(buffer[:1])
	info, err := file.Stat()
	if err == nil && (size != described.GetSize() || more > 0 || !info.ModTime().Equal(described.GetModified().AsTime())) {
		return &wordedError{ErrFileChanged, described.GetSource() + " changed while it was being queued"}
	}
	return err
}
