package remotefile

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"io/fs"
	"path"
	"regexp"
	"strings"
	"sync"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// The files version1*.go carry out a run with the requests of version 1. Requests
// that do not depend on an answer are pipelined, so small files cost no round trip each.

// smallFile is the most that is fetched in the pipeline, and is too little to resume.
const smallFile = 64 << 10

// maxWaiting bounds the bytes of the folders that a list has seen and not yet entered.
// They are not answers yet, so the listing's own limit does not count them. Each
// takes infoCost beyond its encoding.
const maxWaiting, infoCost = 64 << 20, 128

// emulation is a run at a host of version 1.
type emulation struct {
	*pipeline
	outgoing  *outgoing
	unvisited int // bytes, towards maxWaiting

	answering sync.Mutex // also guards changed
	answer    store.Send
	changed   []*hostpb.Step // gets to do again, since their files changed
}

func (s *Session) emulate(ask func(store.Send) error, answer store.Send) error {
	e := &emulation{pipeline: newPipeline(s), answer: answer}
	asked := ask(e.perform)
	if e.outgoing != nil {
		e.outgoing.close()
	}
	if e.drain() == nil && asked == nil {
		for _, step := range e.changed {
			e.inTurn(step, e.getAlone)
		}
	}
	return cmp.Or(e.close(), asked)
}

// TooOld is the cause when a host of version 1 cannot do a deed.
func TooOld(deed string) error {
	return fault.New(fault.Unsupported, "its host runs a release that cannot %s", deed)
}

func (e *emulation) say(number uint32, step *hostpb.Step) error {
	e.answering.Lock()
	defer e.answering.Unlock()
	step.Number = number
	e.fail(e.answer(step))
	return e.failure()
}

// cause returns the answer for an error about a title, which version 1 puts in its text.
func cause(title string, err error) *hostpb.Step {
	failure := store.Failure(err)
	failure.GetError().Text = strings.TrimPrefix(failure.GetError().GetText(), title+": ")
	return failure
}

func (e *emulation) conclude(step *hostpb.Step, outcome error) error {
	if outcome != nil {
		return e.say(step.GetNumber(), cause(string(step.GetName()), outcome))
	}
	return e.say(step.GetNumber(), store.Done())
}

// inTurn performs a step with the session's own calls, after those in the pipeline.
func (e *emulation) inTurn(step *hostpb.Step, perform func(*hostpb.Step) error) {
	if e.drain() != nil {
		return
	}
	err := perform(step)
	if e.fail(e.session.broken); err != nil && e.failure() == nil {
		_ = e.conclude(step, err) // it shows in failure
	}
}

func (e *emulation) perform(step *hostpb.Step) error {
	if step.GetPut() != nil {
		e.outgoing = &outgoing{put: step}
	}
	conclude := func(_ *hostpb.FileResponse, err error) error { return e.conclude(step, err) }
	title := string(step.GetName())
	if !utf8.ValidString(title) || !utf8.Valid(step.GetRename().GetNewTitle()) {
		return e.conclude(step, TooOld("use a name that is not UTF-8"))
	}
	switch kind := step.GetKind().(type) {
	case *hostpb.Step_List_:
		e.list(step)
	case *hostpb.Step_Check_:
		e.check(step)
	case *hostpb.Step_Digest:
		e.inTurn(step, e.digest)
	case *hostpb.Step_Get_:
		e.get(step)
	case *hostpb.Step_Put_:
		e.outgoing.accepted = true
	case *hostpb.Step_MakeFolder:
		e.makeFolder(step)
	case *hostpb.Step_MakeLink:
		return conclude(nil, TooOld("make links"))
	case *hostpb.Step_Touch:
		return conclude(nil, TooOld("set times and modes"))
	case *hostpb.Step_Remove_:
		if kind.Remove.GetRecursive() || kind.Remove.GetUnchanged() != nil {
			e.inTurn(step, e.remove)
		} else {
			e.ask(removeRequest(title), nil, conclude)
		}
	case *hostpb.Step_Rename_:
		if kind.Rename.GetAdd() {
			e.inTurn(step, e.renameNew)
		} else {
			e.ask(renameRequest(title, string(kind.Rename.GetNewTitle())), nil, conclude)
		}
	default:
		e.content(step)
	}
	return e.failure()
}

func entryOf(info *hostpb.FileInfo) *hostpb.Entry {
	return &hostpb.Entry{
		Kind: info.GetKind(), Size: info.GetSize(), Modified: info.GetModified(), Permissions: info.GetPermissions(),
		// Version 1 says nothing of holes, nor whether an empty file is one of /proc.
		Sparse: info.GetSize() > smallFile, Unsized: info.GetKind() == hostpb.FileKind_FILE_KIND_FILE && info.GetSize() == 0,
	}
}

func (e *emulation) list(step *hostpb.Step) {
	title := string(step.GetName())
	if step.GetList().GetDepth() == 0 {
		e.ask(statRequest(&title), nil, func(response *hostpb.FileResponse, err error) error {
			if err != nil {
				return e.conclude(step, err)
			}
			return e.say(step.GetNumber(), store.Found(entryOf(response.GetInfo())))
		})
		return
	}
	e.inTurn(step, func(*hostpb.Step) error {
		info, err := e.session.Stat(title)
		if err != nil {
			return err
		}
		return e.visit(step, "", info, min(step.GetList().GetDepth(), store.MaxDepth))
	})
}

func (e *emulation) visit(step *hostpb.Step, below string, info *hostpb.FileInfo, depth uint32) error {
	title := path.Join(string(step.GetName()), below)
	tell := func(answer *hostpb.Step) error {
		answer.Name = []byte(below)
		return cmp.Or(e.session.broken, e.say(step.GetNumber(), answer))
	}
	if info.GetKind() == hostpb.FileKind_FILE_KIND_LINK && step.GetList().GetFollowFiles() {
		followed, err := e.session.Stat(title)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return tell(store.Failure(store.ErrDangling))
		case err != nil:
			return tell(cause(title, err))
		case followed.GetKind() != hostpb.FileKind_FILE_KIND_FOLDER:
			info = followed
		}
	}
	if err := tell(store.Found(entryOf(info))); err != nil || info.GetKind() != hostpb.FileKind_FILE_KIND_FOLDER || depth == 0 {
		return err
	}
	var folders []*hostpb.FileInfo // entered afterward, since a dialog has one folder open
	defer func(before int) { e.unvisited = before }(e.unvisited)
	err := e.eachName(title, func(inner *hostpb.FileInfo) error {
		if inner.GetKind() != hostpb.FileKind_FILE_KIND_FOLDER {
			return e.visit(step, path.Join(below, inner.GetName()), inner, 0)
		}
		if e.unvisited += proto.Size(inner) + infoCost; e.unvisited > maxWaiting {
			return fault.New(fault.Limit, "it holds too many folders to list")
		}
		folders = append(folders, inner)
		return nil
	})
	if err != nil {
		return cmp.Or(e.failure(), tell(cause(title, err)))
	}
	for _, inner := range folders {
		if err := e.visit(step, path.Join(below, inner.GetName()), inner, depth-1); err != nil {
			return err
		}
	}
	return nil
}

// MaxNames bounds the names in one copy or listing, so that no host can exhaust memory.
const MaxNames = 1 << 20

// ErrTooManyNames is the error past MaxNames.
var ErrTooManyNames = fault.New(fault.Limit, "one command takes at most %d files and folders", MaxNames)

func (e *emulation) eachName(title string, take func(*hostpb.FileInfo) error) error {
	_, err := e.session.Open(&hostpb.FileRequest_Open{Title: title})
	for count := 0; err == nil; {
		var page []*hostpb.FileInfo
		if page, err = e.session.List(); len(page) == 0 {
			break
		} else if count += len(page); count > MaxNames {
			return ErrTooManyNames
		}
		for _, info := range page {
			if err := take(info); err != nil {
				return err
			}
		}
	}
	return err
}

// digest has to fetch the file. It is asked for only where nothing else will do.
func (e *emulation) digest(step *hostpb.Step) error {
	info, err := e.session.Open(&hostpb.FileRequest_Open{Title: string(step.GetName())})
	if err != nil {
		return err
	}
	entry, hash, size := entryOf(info), sha256.New(), int64(0)
	if err := e.session.Read(0, step.GetDigest()+1, func(data []byte) error {
		hash.Write(data)
		size += int64(len(data))
		return nil
	}); err != nil {
		return err
	}
	if size == step.GetDigest() {
		entry.Digest = hash.Sum(nil)
	}
	return e.say(step.GetNumber(), store.Found(entry))
}

func (e *emulation) makeFolder(step *hostpb.Step) {
	title, put := string(step.GetName()), step.GetMakeFolder()
	var made error
	e.ask(makeFolderRequest(title, put.GetSource().GetPermissions()), nil, func(_ *hostpb.FileResponse, err error) error {
		made = err
		return nil
	})
	e.ask(statRequest(&title), nil, func(response *hostpb.FileResponse, err error) error {
		// Whoever may not look finds out when a file is copied there.
		if errors.Is(made, fs.ErrExist) && !put.GetAdd() && (err != nil || response.GetInfo().GetKind() == hostpb.FileKind_FILE_KIND_FOLDER) {
			made = nil
		}
		return e.conclude(step, made)
	})
}

// renameNew can only look first, so it may replace what another makes just then.
func (e *emulation) renameNew(step *hostpb.Step) error {
	newTitle := string(step.GetRename().GetNewTitle())
	if _, err := e.session.Stat(string(step.GetName())); errors.Is(err, fs.ErrNotExist) {
		return err
	} else if _, err := e.session.Stat(newTitle); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, disk.ErrExists)
	}
	return e.conclude(step, e.session.Rename(string(step.GetName()), newTitle))
}

func (e *emulation) remove(step *hostpb.Step) error {
	title := string(step.GetName())
	if want := step.GetRemove().GetUnchanged(); want != nil {
		if info, err := e.session.Stat(title); err == nil && !store.Same(entryOf(info), want) {
			return fault.New(fault.Changed, "it has changed since it was copied, and was not removed")
		}
	}
	// Only a real folder is refused for not being empty.
	err := e.session.Remove(title)
	if errors.Is(err, fs.ErrExist) && step.GetRemove().GetRecursive() {
		err = e.removeFolder(title, store.MaxDepth)
	}
	if err != nil {
		return err
	}
	return e.conclude(step, nil)
}

// escaped matches a name that version 1 lists in place of one that is not UTF-8.
var escaped = regexp.MustCompile(`\\x[89a-f]`)

// removeFolder removes all that it can, and returns the first failure.
func (e *emulation) removeFolder(title string, depth int) error {
	var names, folders []*hostpb.FileInfo
	first := e.eachName(title, func(info *hostpb.FileInfo) error {
		names = append(names, info)
		return nil
	})
	for _, info := range names {
		e.ask(removeRequest(title+"/"+info.GetName()), nil, func(_ *hostpb.FileResponse, err error) error {
			switch {
			case errors.Is(err, fs.ErrExist) && depth > 0:
				folders = append(folders, info)
			case !errors.Is(err, fs.ErrNotExist):
				first = cmp.Or(first, err)
			case escaped.MatchString(info.GetName()):
				first = cmp.Or(first, fault.About(info.GetName(), TooOld("remove a name that is not UTF-8")))
			}
			return nil
		})
	}
	if err := e.drain(); err != nil {
		return err
	}
	for _, info := range folders {
		first = cmp.Or(first, e.removeFolder(title+"/"+info.GetName(), depth-1))
	}
	if first != nil {
		return first
	}
	return e.session.Remove(title)
}
