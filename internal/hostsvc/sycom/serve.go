package sycom

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"strings"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/transferqueue"
	"github.com/openbna/bna/internal/wire/sycom"
)

// maxNames is the most bytes of the names in a family, or of a list of files.
const maxNames = 8 << 20

var errNoFTP = fault.New(fault.Denied, "file transfer is barred on this line (NOFTP)")

// work serves one of the peer's requests, and returns the fields of its Completion.
type work = func(context.Context) (sycom.Control, error)

// workLocked returns the work for a request, or refuses it.
func (s *session) workLocked(c sycom.Control) (work, error) {
	plain := func(serve func(context.Context, sycom.Control) error) work {
		return func(ctx context.Context) (sycom.Control, error) { return sycom.Control{}, serve(ctx, c) }
	}
	ofJob := func(serve func(context.Context, sycom.Control) (sycom.Control, error)) work {
		return func(ctx context.Context) (sycom.Control, error) { return serve(ctx, c) }
	}
	switch {
	case c.Code == sycom.Connect:
		return s.connectionLocked(c)
	case c.Code == sycom.FetchOutput:
		return ofJob(s.serveOutput), nil
	case c.Code == sycom.RemoveJob:
		return ofJob(s.serveRemoveJob), nil
	case s.st.parameters.NoFTP && (c.Code != sycom.Put || c.Device == sycom.DeviceFile):
		return nil, errNoFTP
	case c.Code == sycom.Fetch:
		return plain(s.serveFetch), nil
	case c.Code == sycom.Remove:
		return plain(s.serveRemove), nil
	case !c.Device.CarriesFiles():
		return nil, fault.New(fault.Invalid, "the device %q takes no files", c.Device.String())
	case c.Size > MaxFile:
		return nil, checkSize(c.Title, c.Size)
	case c.Answers != 0:
		return s.answerLocked(c)
	case c.Device == sycom.DeviceCards && !usesDevice(c):
		return ofJob(s.serveDeck), nil
	case !usesDevice(c):
		return nil, fault.New(fault.Invalid, "a job comes as cards")
	}
	return plain(s.servePut), nil
}

// targetOf returns the title that a Put's file is to have.
func (st *station) targetOf(put sycom.Control) (string, error) {
	p := st.currentParameters()
	folder, attribute := p.Printer, "PRINTER"
	switch put.Device {
	case sycom.DeviceFile:
		return put.Title, nil
	case sycom.DeviceCards:
		folder, attribute = p.Punch, "PUNCH"
	}
	if folder == "" {
		return "", fault.New(fault.Denied, "station %s of host %s has no %s", st.name, st.server.Manager.HostName(), attribute)
	}
	return strings.TrimSuffix(folder, "/") + "/" + put.Title, nil // a title with ".." is refused, and never tidied
}

// servePut takes a file, print or punch output into a pack.
func (s *session) servePut(ctx context.Context, put sycom.Control) error {
	st := s.st
	u, err := st.admit(ctx, put, config.ServiceFiles)
	if err != nil {
		return err
	}
	title, err := st.targetOf(put)
	if err != nil {
		return err
	}
	key := keyOf(put, u.String(), put.Token, title)
	release, err := st.staging.claim(key)
	if err != nil {
		return err
	}
	defer release()
	d := delivery{
		user: u, title: title, add: put.Flags&sycom.FlagAdd != 0, move: put.Flags&sycom.FlagMove != 0, id: key,
		note: func(made bool) error { return st.staging.setReceipt(key, made) },
	}
	// A file that has come whole is delivered even if the line goes, so that it need not come again.
	if put.Token != "" && st.staging.hasReceipt(key) { // its sender missed the Completion
		st.staging.discard(key)
		_, err := d.resume(st.life, put.Size)
		return err
	} else if err := d.check(put.Size); err != nil {
		return err
	}
	file, err := s.receive(ctx, put, key, func(int64) {})
	if err != nil {
		return err
	}
	equal, err := d.deliver(st.life, file)
	if err == nil && equal {
		err = d.note(true) // or a repeat would bring the file back after it has been taken away
	}
	if file.close(!fault.Passing(err)); err != nil {
		return err
	}
	st.report(api.ReportKind_REPORT_KIND_SERVICE, "%s sent %s", u, title)
	st.locked(func() { st.noticeLocked((*console).isOperator, "FILE %q RECEIVED FROM %s", title, u) })
	return nil
}

// serveFetch answers with a file, or with the names of the files in a family.
func (s *session) serveFetch(ctx context.Context, c sycom.Control) error {
	u, err := s.st.admit(ctx, c, config.ServiceFiles)
	if err != nil {
		return err
	}
	put := sycom.Control{Answers: c.Ref, Device: sycom.DeviceFile, Title: c.Title}
	return u.inPack(strings.TrimSuffix(c.Title, "/="), config.ReadOnly, func(root *os.Root, name string) error {
		file, info, err := disk.OpenPlain(root, name, os.O_RDONLY, 0)
		if err != nil {
			return err
		}
		defer file.Close()
		answer := content{ReaderAt: file, size: info.Size(), binary: c.Flags&sycom.FlagBinary != 0}
		if info.IsDir() {
			names, err := namesBelow(ctx, root, name)
			if err != nil {
				return err
			}
			put.Flags, answer = sycom.FlagNames, content{ReaderAt: strings.NewReader(names), size: int64(len(names))}
		}
		if _, err = s.send(ctx, put, answer); err == nil && !info.IsDir() {
			s.st.report(api.ReportKind_REPORT_KIND_SERVICE, "%s fetched %s", u, c.Title)
		}
		return err
	})
}

// namesBelow returns a line for each file below a folder.
func namesBelow(ctx context.Context, root *os.Root, top string) (string, error) {
	var names strings.Builder
	count := 0
	err := fs.WalkDir(root.FS(), top, func(name string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() || disk.IsPartial(d.Name()) {
			return cmp.Or(err, ctx.Err())
		}
		if info, err := root.Stat(name); err != nil || !info.Mode().IsRegular() || strings.Contains(name, "\n") {
			return fault.New(fault.Invalid, "%q cannot be fetched in a family: it is not a plain file, or its name has a line feed", name)
		}
		if top != "." {
			name = name[len(top)+1:]
		}
		if count++; count > transferqueue.MaxFiles || names.Len()+len(name) >= maxNames {
			return fault.New(fault.Invalid, "a family has at most %d files, and %d MiB of names", transferqueue.MaxFiles, maxNames>>20)
		}
		names.WriteString(name + "\n")
		return nil
	})
	return names.String(), err
}

// serveRemove removes a file that was fetched, unless it has changed since.
func (s *session) serveRemove(ctx context.Context, c sycom.Control) error {
	u, err := s.st.admit(ctx, c, config.ServiceFiles)
	if err != nil {
		return err
	}
	// The answer tells whether the file has a checksum, which is only for those who may read it.
	if err := u.checkRead(c.Title); err != nil {
		return err
	}
	return u.inPack(c.Title, config.ReadWrite, func(root *os.Root, name string) error {
		file, info, err := disk.OpenPlain(root, name, os.O_RDONLY, 0)
		if err != nil {
			return err
		}
		defer file.Close()
		if info.IsDir() || uint64(info.Size()) != c.Size {
			return transferqueue.ErrSourceChanged
		}
		if sum, err := checksumOf(ctx, file, info.Size()); err != nil || sum != c.Checksum {
			return cmp.Or(err, transferqueue.ErrSourceChanged)
		} else if err := root.Remove(name); err != nil {
			return err
		}
		s.st.report(api.ReportKind_REPORT_KIND_SERVICE, "%s removed %s", u, c.Title)
		return nil
	})
}
