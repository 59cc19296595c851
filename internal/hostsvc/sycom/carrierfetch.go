package sycom

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"path"
	"strings"
	"unicode/utf8"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/wire/sycom"
)

// answer is the file with which the peer answers a Fetch or a FetchOutput. It is admitted
// because it was asked for, and so needs no user at this host.
type answer struct {
	device sycom.Device
	token  string
	// check may refuse the file before it is sent.
	check func(put sycom.Control) error

	// These are under the station's lock.
	put      sycom.Control
	cancel   context.CancelFunc // set once the Put has come
	progress func(bytes, size int64)
	file     *stagedFile
}

// answerLocked returns the work of receiving an answer.
func (s *session) answerLocked(put sycom.Control) (work, error) {
	r := s.asked[put.Answers]
	if r == nil || r.answer == nil || r.answer.cancel != nil || r.answer.device != put.Device || !usesDevice(put) {
		return nil, fault.New(fault.Changed, "that file is no longer wanted")
	}
	a := r.answer
	wanted, cancel := context.WithCancel(s.ctx)
	a.put, a.cancel = put, cancel
	return func(ctx context.Context) (sycom.Control, error) {
		ctx, cancel := within(ctx, wanted)
		defer cancel()
		if err := a.check(put); err != nil {
			return sycom.Control{}, err
		}
		// Under the lock, an item is touched only while its errand still waits.
		whileWanted := func(do func()) (done bool) {
			s.st.locked(func() {
				if done = wanted.Err() == nil; done {
					do()
				}
			})
			return done
		}
		file, err := s.receive(ctx, put, keyOf(put, a.token), func(bytes int64) { whileWanted(func() { a.progress(bytes, int64(put.Size)) }) })
		if err == nil && !whileWanted(func() { a.file = file }) {
			file.close(false)
		}
		return sycom.Control{}, err
	}, nil
}

// ask makes a request that may be answered with a file, which the caller must then close.
func (e errand) ask(c sycom.Control, a *answer) (outcome sycom.Control, err error) {
	a.token = e.item.ID
	var refusal error // under the station's lock
	check := a.check
	a.check = func(put sycom.Control) error {
		err := check(put)
		e.s.st.locked(func() { refusal = err })
		return err
	}
	r, err := e.s.ask(e.request(c), a)
	if err != nil {
		return outcome, err
	}
	outcome, err = r.completion(e.item.Context())
	r.close()
	e.s.st.locked(func() {
		if a.cancel != nil {
			a.cancel()
		}
		err = cmp.Or(refusal, err) // and not as the peer tells it back
	})
	if err != nil && a.file != nil {
		a.file.close(false)
	}
	return outcome, err
}

// fetchedNote is the note of a fetch's delivery, with the size and checksum of what arrived.
const fetchedNote = "fetched %d %d"

// fetch brings a file, or the names in a family or a list.
func (e errand) fetch() error {
	item, remove := e.item, sycom.Control{Code: sycom.Remove, Title: e.item.File.GetSource()}
	d := delivery{
		user:  user{manager: e.s.st.server.Manager, vouched: e.turn.Owner, id: e.turn.Owner},
		title: transferqueue.Member(item.File, "").GetTarget(), add: item.Order.GetNoReplace(), id: item.ID,
		note: func(made bool) error {
			if !made {
				return e.record("")
			}
			return e.record(fmt.Sprintf(fetchedNote, remove.Size, remove.Checksum))
		},
	}
	_, unnoted := fmt.Sscanf(item.Note, fetchedNote, &remove.Size, &remove.Checksum)
	switch {
	case item.Discard:
		if err := d.discard(item.Context()); err != nil {
			return err
		}
		item.Done(d.title + " may have arrived all the same")
		return nil
	case e.s.st.currentParameters().NoFTP:
		return errNoFTP
	case unnoted != nil:
		a, err := e.fetchFile(d)
		if err != nil {
			return err
		} else if item.File.GetList() || a.put.Flags&sycom.FlagNames != 0 {
			defer a.file.close(true)
			return e.expand(a.file)
		}
		remove.Size, remove.Checksum = a.put.Size, a.put.Checksum
		equal, err := d.deliver(item.Context(), a.file)
		if a.file.close(!fault.Passing(err)); err != nil {
			return err
		} else if equal && item.Order.GetRemove() { // the line cannot tell whether the two systems share a folder
			item.Done(item.Kept(fmt.Errorf("it may be the same file as %s, which was equal already", d.title)))
			return nil
		}
	default:
		if there, err := d.resume(item.Context(), remove.Size); err != nil {
			return err
		} else if !there && item.Order.GetRemove() {
			item.Done(d.title + " was delivered before an interruption, and can no longer be seen as it was sent, so its source was not removed")
			return nil
		}
	}
	if !item.Order.GetRemove() {
		item.Done("")
		return nil
	}
	_, err := e.s.call(item.Context(), e.request(remove))
	if fault.Passing(err) {
		return err
	}
	item.Done(item.Kept(err))
	return nil
}

// fetchFile returns the peer's answer to a Fetch, whose file the caller must close.
func (e errand) fetchFile(d delivery) (*answer, error) {
	item, isList := e.item, e.item.File.GetList()
	a := &answer{device: sycom.DeviceFile, progress: item.Progress, check: func(put sycom.Control) error {
		switch isNames := put.Flags&sycom.FlagNames != 0; {
		case isNames && isList:
			return fault.New(fault.Invalid, "%s is a folder, and not a list of files", item.File.GetSource())
		case !isNames && !isList:
			return d.check(put.Size)
		case put.Size > maxNames:
			return fault.New(fault.Invalid, "a family or a list has at most %d MiB of names", maxNames>>20)
		}
		return nil
	}}
	request := sycom.Control{Code: sycom.Fetch, Title: item.File.GetSource(), Flags: flagIf(item.Order.GetBinary(), sycom.FlagBinary)}
	if _, err := e.ask(request, a); err != nil {
		return nil, err
	} else if a.file == nil {
		return nil, fault.New(fault.Failed, "%s answered with no file", e.s.st.name)
	}
	return a, nil
}

// expand settles a family or a list with the files that it names.
func (e errand) expand(file *stagedFile) error {
	text, err := io.ReadAll(file.reader())
	if err != nil {
		return stagingFault(err)
	}
	var files []*api.QueueFile
	if e.item.File.GetList() {
		files, err = transferqueue.Listed(e.item.File, text)
	} else {
		var names []transferqueue.Relative
		for name := range strings.FieldsFuncSeq(string(text), func(r rune) bool { return r == '\n' }) {
			// The peer chooses these names, so none may lead out of the target's folder.
			if !utf8.ValidString(name) || name == "." || path.Clean("/" + name)[1:] != name {
				return fault.New(fault.Invalid, "%s has a file whose name cannot be used here: %.80q", e.s.st.name, name)
			}
			if names = append(names, transferqueue.Relative{Name: name}); len(names) > transferqueue.MaxFiles {
				break // Family refuses so many
			}
		}
		files, err = transferqueue.Family(e.item.File, names)
	}
	if err == nil {
		e.item.Found(files)
	}
	return err
}
