package daemon_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/user"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"github.com/openbna/bna/api"
	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/hostsvc/logicalio"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestPackIsAnFS(t *testing.T) {
	s := newSite(t)
	files := map[string]string{"empty": "", "a folder/café crème.txt": "déjà vu\n", "a folder/deep/data": random(100)}
	var names []string
	for name, text := range files {
		s.put("C", name, text)
		names = append(names, name)
	}
	must(t, fstest.TestFS(s.pack, names...))
	for name, text := range files {
		if got, err := fs.ReadFile(s.pack, name); err != nil || string(got) != text {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}

func TestLargeFolder(t *testing.T) {
	s := newSite(t)
	const count = 700 // several responses
	first := s.put("C", "0", "")
	for i := 1; i < count; i++ {
		must(t, os.Link(first, s.path("C", fmt.Sprint(i, strings.Repeat("n", 240)))))
	}
	if entries, err := fs.ReadDir(s.pack, "."); err != nil || len(entries) != count {
		t.Errorf("%d entries, %v", len(entries), err)
	}
}

func TestUpdateInPlace(t *testing.T) {
	s := newSite(t)
	data := random(1 << 20)
	must(t, s.pack.Mkdir("d", 0o755))
	f, err := s.pack.Create("d/f")
	must(t, err)
	_, err = io.WriteString(f, data)
	must(t, err)
	_, err = f.Seek(-10, io.SeekEnd)
	must(t, err)
	_, err = io.WriteString(f, "tail")
	must(t, err)
	_, err = f.WriteAt([]byte("head"), 0)
	must(t, err)
	must(t, errors.Join(f.Truncate(1<<20-6), f.Sync()))
	want := "head" + data[4:1<<20-10] + "tail"
	_, _ = f.Seek(0, io.SeekStart)
	if got, err := io.ReadAll(f); err != nil || string(got) != want {
		t.Errorf("read back %d bytes, %v", len(got), err)
	}
	_, _ = f.Seek(2, io.SeekStart)
	var streamed strings.Builder
	if _, err := io.Copy(&streamed, f); err != nil || streamed.String() != want[2:] {
		t.Errorf("streamed %d bytes, %v", streamed.Len(), err)
	}
	must(t, f.Close())
	s.wantError(f.Close(), fs.ErrClosed, "")

	f, err = s.pack.OpenFile("d/f", os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	_, _ = io.WriteString(f, "more")
	must(t, errors.Join(f.Close(), s.pack.Rename("d/f", "d/g")))
	s.want("C", "d/g", want+"more")
	_, err = s.pack.OpenFile("d/g", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	s.wantError(err, fs.ErrExist, "FILES/d/g")
	s.wantError(s.pack.Remove("d"), fs.ErrExist, "not empty")
	must(t, s.pack.RemoveAll("d"))
	_, err = s.pack.Stat("d")
	s.wantError(err, fs.ErrNotExist, "FILES/d")
}

func TestRecordsInEBCDIC(t *testing.T) {
	s := newSite(t)
	f, err := s.pack.OpenFormatted("cards", os.O_RDWR|os.O_CREATE, 0o644, client.FileFormat{RecordSize: 4, EBCDIC: true})
	must(t, err)
	defer f.Close()
	for _, card := range []string{"HI", "", "ABCD1"} {
		_, err := f.Write([]byte(card))
		must(t, err)
	}
	_, err = f.WriteAt([]byte("x"), 5)
	s.wantError(err, fs.ErrInvalid, "start of a record")
	_, err = f.WriteAt([]byte("\xE9"), 4)
	must(t, errors.Join(err, f.Sync()))
	s.want("C", "cards", "\xC8\xC9\x40\x40\x51\x40\x40\x40\xC1\xC2\xC3\xC4\xF1\x40\x40\x40")
	_, _ = f.Seek(1, io.SeekStart)
	if got, _ := bufio.NewReader(f).ReadString(0); got != "I  \xE9   ABCD1   " {
		t.Errorf("read %q", got)
	}
}

func TestFileRefusals(t *testing.T) {
	s := newSite(t)
	secret := s.put("", "secret", "outside")
	s.put("C", "f", "inside")
	must(t, errors.Join(os.Symlink(secret, s.path("C", "absolute")), os.Symlink("..", s.path("C", "up")),
		os.Symlink("f", s.path("C", "alias")), syscall.Mkfifo(s.path("C", "fifo"), 0o666)))
	s.c.Execute(fmt.Sprintf(`ADD PACK R PATH="%s"; ADD PACK X PATH="%[1]s" ACCESS=EXECUTE; ADD PACK P PATH="%[1]s" OWNER=B/ANN`, s.folders["C"]))
	pack := func(name string) *client.Pack { return s.a.Client.Pack(t.Context(), "C", name) }
	open := func(p *client.Pack, name string, flag int) error {
		_, err := p.OpenFile(name, flag, 0o644)
		return err
	}

	for _, flag := range []int{os.O_RDONLY, os.O_WRONLY | os.O_CREATE | os.O_TRUNC} {
		s.wantError(open(s.pack, "absolute", flag), fs.ErrPermission, "symbolic link leads out")
		s.wantError(open(s.pack, "up/x", flag), fs.ErrPermission, "symbolic link leads out")
		s.wantError(open(s.pack, "../x", flag), fs.ErrInvalid, "")
		s.wantError(open(s.pack, "fifo", flag), client.ErrRefused, "not a plain file")
		s.wantError(open(pack("X"), "f", flag), fs.ErrPermission, "can only be run")
		s.wantError(open(pack("P"), "f", flag), fs.ErrPermission, "PRIVATE")
		s.wantError(open(pack("NONE"), "f", flag), fs.ErrNotExist, "no pack NONE")
	}
	s.contains(s.bnactl(1, "", "cp", "C:FILES/../secret", s.path("", "got")), "cannot contain ..")
	s.contains(s.bnactl(1, "", "cp", secret, "C:FILES/up/got"), "symbolic link leads out")
	s.contains(s.bnactl(1, "", "cp", secret, "C:FILES/absolute"), "only a plain file")
	s.contains(s.bnactl(1, "", "cp", secret, "C:R/got"), "pack R is read-only")
	s.contains(s.bnactl(1, "", "rm", "-r", "C:FILES"), "is a pack")
	s.wantError(s.pack.Rename("f", "up/f"), fs.ErrPermission, "leads out")
	for _, err := range []error{open(pack("R"), "f", os.O_RDWR), pack("R").Remove("f"), pack("R").Mkdir("d", 0o755), pack("R").Rename("f", "g")} {
		s.wantError(err, fs.ErrPermission, "pack R is read-only")
	}
	s.want("", "secret", "outside")
	if got, err := fs.ReadFile(pack("R"), "alias"); string(got) != "inside" {
		t.Errorf("a link within the pack gave %q, %v", got, err)
	}

	s.c.Execute(fmt.Sprintf(`MODIFY USER "%s" ALLOW=ODT`, s.me))
	s.wantError(open(s.pack, "f", os.O_RDONLY), fs.ErrPermission, "the service FILES")
	s.c.Execute(fmt.Sprintf(`DELETE USER "%s"`, s.me))
	s.wantError(open(s.pack, "f", os.O_RDONLY), fs.ErrPermission, "does not list the user")
	s.wantError(open(s.a.Client.Pack(t.Context(), "Z", "FILES"), "f", os.O_RDONLY), client.ErrUnreachableHost, "host Z")
}

func TestOpenFilesAreLimited(t *testing.T) {
	s := newSite(t)
	var last fs.File
	for range logicalio.MaxOpenFilesPerUser {
		var err error
		last, err = s.pack.Open(".")
		must(t, err)
	}
	_, err := s.pack.Open(".")
	s.wantError(err, client.ErrLimit, "limit of 64 open files")
	must(t, last.Close())
	testnet.Await(t, "the closed file's place", func() bool { _, err := s.pack.Open("."); return err == nil })
}

func TestNewFilesAreHarmless(t *testing.T) {
	s := newSite(t)
	source := s.put("", "tool", "x")
	must(t, os.Chmod(source, 0o777|fs.ModeSetuid))
	wantUID := os.Geteuid()
	if nobody, err := user.Lookup("nobody"); err == nil && wantUID == 0 {
		s.c.Execute(fmt.Sprintf(`MODIFY USER "%s" ACCOUNT=nobody`, s.me))
		_, _ = fmt.Sscan(nobody.Uid, &wantUID)
	}
	s.bnactl(0, "", "cp", source, "C:FILES/copied")
	f, err := s.pack.OpenFile("created", os.O_WRONLY|os.O_CREATE, 0o777)
	must(t, err)
	must(t, errors.Join(f.Close(), s.pack.Mkdir("folder", 0o777)))
	for _, name := range []string{"copied", "created", "folder"} {
		info, err := os.Stat(s.path("C", name))
		must(t, err)
		if uid, _ := disk.Owner(info); uid != wantUID || info.Mode()&(0o022|fs.ModeSetuid) != 0 {
			t.Errorf("%s is %v and belongs to %d", name, info.Mode(), uid)
		}
	}
	must(t, os.Chmod(s.path("C", "copied"), 0o755|fs.ModeSetuid))
	_, err = s.pack.Create("copied")
	s.wantError(err, fs.ErrPermission, "setuid")
	s.want("C", "copied", "x")
}

func TestGRPCAlone(t *testing.T) {
	s := newSite(t)
	files := api.NewFilesClient(s.a.Client.Conn())
	requests := []*hostpb.FileRequest{
		{Request: &hostpb.FileRequest_Open_{Open: &hostpb.FileRequest_Open{Title: "FILES/f", Use: hostpb.FileRequest_USE_IO, Create: true}}},
		{Request: &hostpb.FileRequest_Write_{Write: &hostpb.FileRequest_Write{}}, Data: []byte("hello")},
		{Request: &hostpb.FileRequest_Remove_{Remove: &hostpb.FileRequest_Remove{Title: "FILES/none"}}},
		{Request: &hostpb.FileRequest_Read_{Read: &hostpb.FileRequest_Read{Position: 1, Count: 3}}},
	}
	stream, err := files.Access(t.Context())
	must(t, err)
	must(t, stream.Send(&api.AccessRequest{Step: &api.AccessRequest_Host{Host: "C"}}))
	for _, request := range requests {
		must(t, stream.Send(&api.AccessRequest{Step: &api.AccessRequest_Request{Request: request}}))
	}
	must(t, stream.CloseSend())
	var got []*api.AccessResponse
	for err == nil {
		var response *api.AccessResponse
		response, err = stream.Recv()
		got = append(got, response)
	}
	if !errors.Is(err, io.EOF) || len(got) != 6 || got[0].GetAccept().GetVersion() != 2 ||
		got[3].GetResponse().GetError().GetCode() != fault.NotFound || string(got[4].GetResponse().GetData()) != "ell" {
		t.Errorf("got %v, %v", got, err)
	}

	batch, err := files.Batch(t.Context(), &api.BatchRequest{Host: "B", Requests: requests})
	answers := -1
	for ; err == nil; answers++ {
		_, err = batch.Recv()
	}
	if s.wantError(fault.FromStatus(err), fs.ErrNotExist, "FILES/none"); answers != 2 {
		t.Errorf("%d answers before the error", answers)
	}
	s.want("B", "f", "hello")
}
