package logicalio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/openbna/bna/internal/config"
	"github.com/openbna/bna/internal/files/disk"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/transfer"
)

var plainly transfer.Options

func TestEqualFilesAreNotSent(t *testing.T) {
	r := newRig(t)
	for _, way := range ways {
		from, to := way[0]+"tree", way[1]+"tree"
		large := random(1, 1<<20+1) // its digest is asked for apart
		r.put(from+"/large", large)
		r.put(from+"/small", random(2, 3000))
		r.copy(plainly, from, to)
		r.must(os.Chtimes(r.path(from+"/large"), april, april))
		if done := r.copy(plainly, from+"/.", to); done.Unchanged != 2 || !r.stat(to+"/large").ModTime().Equal(april) {
			t.Errorf("the repeat gave %+v, and the time %v", done, r.stat(to+"/large").ModTime())
		}
		r.wantCost(2000)

		// A change that keeps the size and the time deceives only Quick.
		r.put(from+"/large", "x"+large[1:])
		r.must(os.Chtimes(r.path(from+"/large"), april, april))
		r.copy(transfer.Options{Quick: true}, from+"/.", to)
		r.want(to+"/large", large)
		r.copy(plainly, from+"/.", to)
		r.want(to+"/large", "x"+large[1:])
		r.wantNames(to, "large small")
	}
}

func TestASmallChangeCostsLittle(t *testing.T) {
	r := newRig(t)
	old := random(1, 1<<20)
	for _, way := range ways {
		for name, text := range map[string]string{
			"inserted": old[:500_000] + "!" + old[500_000:], "appended": old + "more", "swapped": old[300_000:] + old[:300_000],
		} {
			r.put(way[0]+name, text)
			r.put(way[1]+name, old)
			r.copy(plainly, way[0]+name, way[1]+name)
			r.want(way[1]+name, text)
			r.wantCost(40_000)
		}
	}
}

func TestTextIsCompressed(t *testing.T) {
	r := newRig(t)
	var text strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&text, "line %d of a report that says much the same in each\n", i)
	}
	for _, way := range ways[:2] {
		r.put(way[0]+"f", text.String())
		r.copy(plainly, way[0]+"f", way[1]+"f")
		r.want(way[1]+"f", text.String())
		r.wantCost(int64(text.Len() / 5))
	}
}

func TestACopyResumesWithinAFile(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		text := random(1, 2<<20)
		for _, way := range ways[:2] {
			r.put(way[0]+"f", text)
			r.put(way[1]+"f", "old")
			r.interrupt(3<<19, plainly, way[0]+"f", way[1]+"f")
			r.want(way[1]+"f", "old")
			r.put(way[0]+"f", text+"and a line that came since")
			if done := r.copy(plainly, way[0]+"f", way[1]+"f"); done.Resumed < 1<<20 {
				r.Errorf("to %s: %+v", way[1], done)
			}
			r.wantCost(1 << 20)
			r.want(way[1]+"f", text+"and a line that came since")
		}
	})
}

func TestADamagedPartialFileIsNotTrusted(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		text := random(1, 400_000)
		for _, way := range [][2]string{{"home/up", "W"}, {"W/down", "home"}} {
			r.put(way[0]+"/f", text)
			r.put(way[1]+"/.f.bnapart", text[:300_000]+"\x00\x00"+text[300_002:350_000])
			done := r.copy(plainly, way[0]+"/f", way[1])
			r.want(way[1]+"/f", text)
			if done.Resumed > 300_000 || r.version > 1 && done.Resumed < 280_000 {
				r.Errorf("to %s: %+v", way[1], done)
			}
		}
	})
}

func TestATreeCutAtRandomIsFinishedByTheSameCommand(t *testing.T) {
	r, choose := newRig(t), rand.New(rand.NewPCG(1, 6))
	for _, way := range ways {
		from, to, files := way[0]+"tree", way[1]+"renamed", map[string]string{}
		for i := range 30 {
			name := fmt.Sprintf("/%d/%d", i%4, i)
			files[name] = random(byte(i), 1<<choose.IntN(18))
			r.put(from+name, files[name])
		}
		tries := 0
		for err := errCut; err != nil; tries++ {
			r.cutAt.Store(1 + choose.Int64N(int64(30_000*(tries+1))))
			if _, err = r.try(plainly, from, to); err != nil && !fault.Passing(err) {
				t.Fatal(err)
			}
			for name, text := range files {
				if _, missing := os.Stat(r.path(to + name)); missing == nil || err == nil {
					r.want(to+name, text)
				}
			}
		}
		if names, _ := os.ReadDir(r.path(to)); tries < 3 || len(names) != 4 {
			t.Errorf("after %d tries %s holds %v", tries, to, names)
		}
	}
}

// meanwhile returns options that do something once a file has been opened.
func meanwhile(do func()) transfer.Options {
	return transfer.Options{Progress: func(p transfer.Progress) {
		if p.Path != "" && do != nil {
			do()
			do = nil
		}
	}}
}

func (r *rig) writeAt(name, text string, position int64) {
	file, err := os.OpenFile(r.path(name), os.O_WRONLY, 0)
	if err == nil {
		_, err = file.WriteAt([]byte(text), position)
		file.Close()
	}
	if err != nil {
		r.Error(err)
	}
}

func TestALogCopiesAndAChangingFileDoesNot(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		const size = 1 << 20
		text := random(1, size)
		for _, way := range ways[:2] {
			from, to := way[0]+"f", way[1]+"f"
			start := func() {
				r.put(from, text)
				r.must(os.Chtimes(r.path(from), april, april))
				r.put(to, "old")
			}
			start()
			r.copy(meanwhile(func() { r.writeAt(from, "more", size) }), from, to)
			r.want(to, text)

			for _, change := range []func(){
				func() { r.writeAt(from, "x", size-1) },
				func() { _ = os.Truncate(r.path(from), 0) },
			} {
				start()
				_, err := r.try(meanwhile(change), from, to)
				r.wantError(err, fault.Changed, strings.TrimPrefix(r.place(from).String(), r.dir+"/")+": it changed while it was being copied")
				r.want(to, "old")
			}

			// It grows, but what was read of it is no longer there.
			start()
			changed := false
			_, err := r.try(transfer.Options{Transform: func(_ string, source io.Reader) io.Reader {
				return readerFunc(func(p []byte) (int, error) {
					n, err := source.Read(p)
					if !changed {
						changed = true
						r.writeAt(from, "x", 0)
						r.writeAt(from, "more", size)
					}
					return n, err
				})
			}}, from, to)
			if r.want(to, "old"); fault.Code(err) != fault.Changed {
				r.Errorf("from %s: %v", from, err)
			}
		}
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestAFileWhoseSizeLiesIsCopiedWhole(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		want, err := os.ReadFile("/proc/version")
		if err != nil {
			r.Skip(err)
		}
		r.put("W/version", "") // equal by its size
		r.must(os.Symlink("/proc/version", r.path("home/version")))
		r.copy(transfer.Options{Quick: true}, "home/version", "W")
		r.want("W/version", string(want))

		r.configure(func(p *config.Pack) { p.Path = "/proc" })
		r.copy(plainly, "W/version", "home/fetched")
		r.want("home/fetched", string(want))
	})
}

func TestHolesStayHoles(t *testing.T) {
	r := newRig(t)
	const size = 16 << 20
	for _, way := range ways {
		from, to := way[0]+"f", way[1]+"f"
		r.put(from, "front")
		r.must(os.Truncate(r.path(from), size))
		if disk.Occupied(r.stat(from)) >= size {
			t.Skip("this file system has no holes")
		}
		for _, position := range []int64{5 << 20, 9<<20 + 1} { // the second is sent as a difference
			r.writeAt(from, "middle", position)
			r.copy(plainly, from, to)
			r.wantCost(60_000)
			want, _ := os.ReadFile(r.path(from))
			if r.want(to, string(want)); disk.Occupied(r.stat(to)) > 256<<10 {
				t.Errorf("%s takes %d bytes", to, disk.Occupied(r.stat(to)))
			}
		}
	}
}

var archive = transfer.Options{Links: true, Modes: true}

func TestArchiveKeepsLinksModesAndTimes(t *testing.T) {
	r := newRig(t)
	for _, way := range ways {
		from, to := way[0]+"site", way[1]+"site"
		r.put(from+"/v2/caf\xe9", "text")
		r.put(to+"/v2/caf\xe9", "text")
		r.put(to+"/current", "a file, before")
		r.must(errors.Join(os.Symlink("v2", r.path(from+"/current")), os.Symlink("../nowhere", r.path(from+"/v2/dangling")),
			os.Chmod(r.path(from+"/v2/caf\xe9"), 0o710), os.Chmod(r.path(from+"/v2"), 0o550), os.Chtimes(r.path(from+"/v2"), april, april)))
		t.Cleanup(func() { _ = errors.Join(os.Chmod(r.path(from+"/v2"), 0o700), os.Chmod(r.path(to+"/v2"), 0o700)) })
		r.copy(archive, from+"/.", to)
		if done := r.copy(archive, from+"/.", to); done.Unchanged != 3 {
			t.Errorf("the repeat gave %+v", done)
		}
		link, _ := os.Readlink(r.path(to + "/current"))
		if folder := r.stat(to + "/v2"); link != "v2" || folder.Mode().Perm() != 0o550 || !folder.ModTime().Equal(april) || r.stat(to+"/v2/caf\xe9").Mode() != 0o710 {
			t.Errorf("%s: the link is %q, and the folder %v of %v", to, link, folder.Mode(), folder.ModTime())
		}

		// A folder that has taken a link's place is not written through the link.
		r.must(os.Remove(r.path(from + "/current")))
		r.put(from+"/current/new", "")
		if _, err := r.try(archive, from+"/.", to); fault.Code(err) != fault.Exists {
			t.Errorf("got %v", err)
		}
		r.wantNames(to, "current v2 v2/caf\xe9 v2/dangling")
	}
}

func TestNoLinkLeadsOutOfAPack(t *testing.T) {
	r := newRig(t)
	r.must(errors.Join(os.MkdirAll(r.path("W/a/b"), 0o755), os.Symlink("../..", r.path("W/a/b/top"))))
	for i, c := range []struct {
		folder, link string
		safe         bool
	}{
		{"W/a", "..", true}, {"W/a/b", "./../../x", true}, {"W", "a/b/top/x", true},
		{"W", "/etc/passwd", false}, {"W", "../secret", false}, {"W/a", "../../W/x", false},
		{"W", "a/b/top/../secret", false}, {"W/a/b/top", "../secret", false},
	} {
		name := fmt.Sprint("link", i)
		r.must(os.Symlink(c.link, r.path("home/"+name)))
		_, err := r.try(archive, "home/"+name, c.folder+"/")
		if _, missing := os.Lstat(r.path(c.folder + "/" + name)); (missing == nil) != c.safe || (fault.Code(err) == fault.Denied) == c.safe {
			t.Errorf("%+v: %v", c, err)
		}
	}
	r.wantError(r.move("W/a/link0", "W"), fault.Denied, `C:W/a/link0: the link "link0" would then lead out of the pack`)
	if err := r.move("W/a/b", "W/b"); fault.Code(err) != fault.Denied {
		t.Errorf("moving a folder up: %v", err)
	}
	r.must(r.move("W/a", "W/deeper/"))
}

func TestStandardStreams(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		text := random(1, 300_000)
		r.copy(transfer.Options{Stdin: strings.NewReader(text)}, "-", "W/in")
		r.copy(transfer.Options{Stdin: strings.NewReader("")}, "-", "W/empty")
		r.put("W/last", "last")
		var out bytes.Buffer
		if r.copy(transfer.Options{Stdout: &out}, "W/in", "W/empty", "W/last", "-"); out.String() != text+"last" {
			r.Errorf("%d bytes came out", out.Len())
		}
		_, err := r.try(transfer.Options{Stdin: io.MultiReader(strings.NewReader("new"), iotest.ErrReader(io.ErrUnexpectedEOF))}, "-", "W/in")
		r.wantError(err, fault.Failed, "-: unexpected EOF")
		r.want("W/in", text)
		r.wantNames("W", "empty in last")
		_, err = r.try(transfer.Options{Stdin: strings.NewReader("")}, "-", "W")
		r.wantError(err, fault.Invalid, "C:W is a folder, and standard input has no name to take in it")
	})
}

func TestAFileNamedDashIsNoStream(t *testing.T) {
	r := &rig{T: t, dir: t.TempDir()}
	r.put("here/-", "the file")
	t.Chdir(r.path("here"))
	for i, c := range []struct{ from, to, want string }{
		{".", "../whole/", "whole/-"}, {"*", "../matched/", "matched/-"}, {"../whole/-", "./-", "here/-"},
	} {
		var out bytes.Buffer
		options := transfer.Options{Stdin: strings.NewReader("standard input"), Stdout: &out}
		_, err := transfer.Copy(t.Context(), transfer.Parse(c.to), []transfer.Place{transfer.Parse(c.from)}, options)
		if r.want(c.want, "the file"); err != nil || out.Len() > 0 {
			t.Errorf("copy %d printed %q, %v", i, &out, err)
		}
	}
}

// doubled is a transform that writes each byte twice, and refuses a file that starts with "bad".
func doubled(_ string, source io.Reader) io.Reader {
	var ready []byte
	return readerFunc(func(p []byte) (int, error) {
		if len(ready) == 0 {
			some := make([]byte, 5000)
			n, err := io.ReadAtLeast(source, some, 1)
			if err != nil {
				return 0, err
			} else if bytes.HasPrefix(some, []byte("bad")) {
				return 0, errors.New("record 1 is bad")
			}
			ready = double(some[:n])
		}
		n := copy(p, ready)
		ready = ready[n:]
		return n, nil
	})
}

func double(data []byte) (twice []byte) {
	for _, b := range data {
		twice = append(twice, b, ^b)
	}
	return twice
}

func TestATransformConvertsAndResumes(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		text, options := random(1, 600_000), transfer.Options{Transform: doubled}
		for _, way := range ways {
			from, to := way[0]+"tree", way[1]+"tree"
			r.put(from+"/bad", "bad"+text)
			r.put(from+"/good", "good")
			r.put(to+"/bad", "old")
			_, err := r.try(options, from+"/bad", from+"/good", to)
			r.wantError(err, fault.Failed, strings.TrimPrefix(r.place(from).String(), r.dir+"/")+"/bad: record 1 is bad")
			r.want(to+"/bad", "old")
			r.want(to+"/good", string(double([]byte("good"))))
			r.wantNames(to, "bad good")

			r.put(from+"/large", text)
			r.interrupt(550_000, options, from+"/large", to)
			done := r.copy(options, from+"/large", to)
			if r.want(to+"/large", string(double([]byte(text)))); done.Resumed == 0 && r.version > 1 {
				r.Errorf("to %s: %+v", to, done)
			}
			if r.wantNames(to, "bad good large"); strings.HasPrefix(to, "home") { // the source is not fetched again
				r.wantCost(200_000)
			}
		}
	})
}

func TestPatternsAndNewFolders(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		for _, name := range []string{"a.log", "b.log", ".hidden.log", "c.txt", "[ab].log", "d/e.log"} {
			r.put("W/"+name, name)
		}
		for i, c := range [][2]string{
			{"W/*.log", "[ab].log a.log b.log"}, {"W/[ab].log", "[ab].log"}, {"W/[!a].???", "b.log c.txt"}, {"W/*/*.log", "e.log"}, {"W/d", "d d/e.log"},
		} {
			for _, folder := range []string{fmt.Sprint("home/new/", i), fmt.Sprint("W/.new/", i)} {
				r.copy(plainly, c[0], folder+"/")
				r.wantNames(folder, c[1])
			}
		}
		_, err := r.try(plainly, "W/*.none", "home")
		r.wantError(err, fault.NotFound, "C:W/*.none: no such file or directory")
		_, err = r.try(plainly, "W/d", "W/no/such")
		r.wantError(err, fault.NotFound, "C:W/no/such: no such file or directory")
	})
}

func TestDryRunChangesNothing(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		r.put("home/d/f", random(1, 100_000))
		var would []string
		r.copy(transfer.Options{DryRun: true, Modes: true, Receipt: func(got transfer.Receipt) { would = append(would, got.To.String()) }}, "home/d", "W/new/")
		if r.wantNames("W", ""); fmt.Sprint(would) != "[C:W/new/d C:W/new/d/f]" {
			r.Errorf("it would copy %v", would)
		}
	})
}

func TestAddReplacesNothing(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		for _, name := range []string{"new", "same", "other"} {
			r.put("home/"+name, "text")
		}
		r.put("W/same", "text")
		r.put("W/other", "TEXT")
		done, err := r.try(transfer.Options{Add: true, Durable: true}, "home/*", "W")
		if r.wantError(err, fault.Exists, "C:W/other: it exists, and is not to be replaced"); done.Copied != 2 || done.Unchanged != 1 || fault.Passing(err) {
			r.Errorf("got %+v", done)
		}
		r.want("W/other", "TEXT")
	})
}

func TestPairsAreStagedAndRenamed(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		r.put("home/f", "new")
		r.put("W/file", "old")
		pairs := []transfer.Pair{
			{From: r.place("home/f"), To: r.place("W/file/x/y")},
			{From: r.place("home/f"), To: r.place("w/a/b/f"), Stage: "staged"},
			{From: r.place("home/f"), To: r.place("W/file"), Stage: "staged"},
		}
		done, err := transfer.CopyEach(r.Context(), pairs, transfer.Options{Dial: r.dial})
		if failure, ok := errors.AsType[*transfer.FileError](err); !ok || failure.To != pairs[0].To || done.Copied != 2 {
			r.Errorf("got %+v, %v", done, err)
		}
		r.wantNames("W", "a a/b a/b/staged file staged")
		err = transfer.Rename(r.Context(), r.dial, []transfer.Pair{{From: r.place("W/staged"), To: pairs[2].To}, {From: r.place("W/a/b/staged"), To: pairs[1].To}}, true)
		r.wantError(err, fault.Exists, "C:W/file: it exists, and is not to be replaced")
		r.want("W/file", "old")
		r.want("W/a/b/f", "new")
	})
}

func TestMoveRemovesOnlyWhatHasArrived(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		r.put("home/d/e/f", "f")
		r.put("home/d/blocked", "b")
		r.put("W/d/blocked/x", "")
		if err := r.move("home/d", "W"); fault.Code(err) != fault.Denied {
			r.Errorf("got %v", err)
		}
		r.wantNames("home", "d d/blocked")
		r.must(errors.Join(r.move("W/d/e", "W/renamed"), r.move("W/renamed", "home")))
		r.want("home/renamed/f", "f")
		r.wantNames("W", "d d/blocked d/blocked/x")

		// The same file under another name.
		r.must(os.Symlink("../W/d", r.path("home/alias")))
		r.wantError(r.move("W/d/blocked/x", "home/alias/blocked"), fault.Invalid, "C:W/d/blocked/x: it may be the same file as home/alias/blocked/x, and was not removed")
		r.want("W/d/blocked/x", "")

		stale := transfer.Receipt{From: r.place("W/d/blocked/x"), Modified: time.Unix(1, 0)}
		tools := transfer.NewTools(r.Context(), r.dial)
		defer tools.Close()
		r.wantError(tools.RemoveCopied([]transfer.Receipt{stale}), fault.Changed, "C:W/d/blocked/x: it has changed since it was copied, and was not removed")
	})
}

func (r *rig) move(names ...string) error {
	return transfer.Move(r.Context(), r.place(names[len(names)-1]), r.places(names[:len(names)-1]...), transfer.Options{Dial: r.dial})
}

func TestTwoFoldersContentsDoNotShareATarget(t *testing.T) {
	r := newRig(t)
	r.put("home/a/d/f", "first")
	r.put("home/b/d/f", "second")
	r.wantError(r.move("home/a/.", "home/b/.", "W"), fault.Invalid, "home/a/./d/f and home/b/./d/f would both become C:W/d/f")
	r.wantNames("home", "a a/d a/d/f b b/d b/d/f")
	r.wantNames("W", "")

	r.must(os.Rename(r.path("home/b/d/f"), r.path("home/b/d/g")))
	r.copy(plainly, "home/a/.", "home/b/.", "W")
	r.wantNames("W", "d d/f d/g")
}

func TestAFolderThatIsItsOwnTargetStays(t *testing.T) {
	r := newRig(t)
	r.must(errors.Join(os.MkdirAll(r.path("W/d/empty"), 0o755), os.Symlink("../W", r.path("home/alias"))))
	r.wantError(r.move("W/d", "home/alias"), fault.Invalid,
		"C:W/d/empty: it may be the same file as home/alias/d/empty, and was not removed\nC:W/d: it may be the same file as home/alias/d, and was not removed")
	r.wantNames("W", "d d/empty")
}

func TestALinkDoesNotReplaceTheFileThatItLeadsTo(t *testing.T) {
	r := newRig(t)
	r.put("W/report", "the only copy")
	r.must(os.Symlink("report", r.path("W/latest")))
	const cause = ": a link cannot replace the file that it leads to"
	_, err := r.try(archive, "W/latest", "W/report")
	r.wantError(err, fault.Invalid, "C:W/report"+cause)
	r.wantError(r.move("W/latest", "W/report"), fault.Invalid, "C:W/latest"+cause)
	r.want("W/report", "the only copy")
}

func TestARenameBlamesTheEndThatIsAtFault(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		r.put("W/d/f", "")
		for _, c := range [][3]string{{"W/d/f", "W/no/f", "C:W/no/f: "}, {"W/none", "W/d/g", "C:W/none: "}} {
			if err := r.move(c[0], c[1]); fault.Code(err) != fault.NotFound || !strings.HasPrefix(err.Error(), c[2]) {
				r.Errorf("%s to %s: %v", c[0], c[1], err)
			}
		}
		r.wantError(r.move("W/d", "W/d/new/"), fault.Invalid, "C:W/d: it cannot be moved into itself")
		r.wantNames("W", "d d/f")
	})
}

func TestMovingWhatAFolderHoldsLeavesTheFolder(t *testing.T) {
	r := newRig(t)
	r.put("home/a/d/f", "text")
	r.must(errors.Join(r.move("home/a/.", "W/b/"), r.move("W/b/.", "home/c/")))
	r.wantNames("home", "a c c/d c/d/f")
	r.wantNames("W", "b")
}

func TestRemoveTakesAnyName(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		if os.WriteFile(r.path("W/caf\xe9"), nil, 0o600) != nil {
			r.Skip("this file system takes only UTF-8")
		}
		for _, name := range []string{"a", "caf\xe9", "e/f", "e/.g.bnapart", "z"} {
			r.put("W/d/"+name, "")
		}
		r.must(os.Symlink("../../R", r.path("W/d/link")))
		err := transfer.Remove(r.Context(), r.dial, r.places("W/d", "W/none"), transfer.RemoveOptions{Recursive: true, Force: true})
		if r.want("R/f", "read only"); r.version == 1 {
			r.wantError(err, fault.Unsupported, `C:W/d: caf\xe9: its host runs a release that cannot remove a name that is not UTF-8`)
			r.wantNames("W/d", "caf\xe9")
			return
		}
		r.must(errors.Join(err, transfer.Remove(r.Context(), r.dial, r.places("W/caf?"), transfer.RemoveOptions{})))
		r.wantNames("W", "")
	})
}

func TestEachErrorNamesItsFileAndCauseOnce(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		r.put("home/d/one", random(1, 1<<20))
		r.put("home/d/e/two", "")
		r.must(os.Symlink("nowhere", r.path("home/dangling")))
		_, err := r.try(plainly, "home/d", "R")
		r.wantError(err, fault.Denied, "C:R/d: pack R is read-only")
		_, err = r.try(plainly, "r/new\nline", "home/dangling", "NONE/x", "home/d")
		if got := strings.Count(fmt.Sprint(err), "\n"); got != 2 {
			r.Errorf("%d lines: %v", got+1, err)
		}
		_, err = r.try(plainly, "home/dangling", "W")
		r.wantError(err, fault.NotFound, "home/dangling: it is a link to something that does not exist")
		r.cutAt.Store(100_000)
		_, err = r.try(plainly, "home/d/one", "W")
		r.wantError(err, fault.Unreachable, "C:W/one: the line was cut")
	})
}

func TestARefusedFileIsNotSentToItsEnd(t *testing.T) {
	r := newRig(t)
	// The large file has no end.
	endless := transfer.Options{Transform: func(name string, source io.Reader) io.Reader {
		if strings.HasSuffix(name, "large") {
			return io.MultiReader(source, rand.NewChaCha8([32]byte{}))
		}
		return source
	}}
	for _, way := range ways {
		r.put(way[0]+"d/large", random(1, 1<<20))
		r.put(way[0]+"d/small", "small")
		r.put(way[1]+"d/large/in the way", "")
		for _, options := range []transfer.Options{endless, plainly} {
			if _, err := r.try(options, way[0]+"d/*", way[1]+"d"); fault.Code(err) != fault.Denied {
				t.Errorf("got %v", err)
			}
			r.want(way[1]+"d/small", "small")
			r.must(os.Remove(r.path(way[1] + "d/small")))
		}
	}
}

func TestAFileIsSentWholeIfItsBasisChanges(t *testing.T) {
	r := newRig(t)
	old := random(1, 100_000)
	r.put("home/f", old+"more")
	r.put("W/f", old)
	r.copy(meanwhile(func() { r.writeAt("W/f", "changed", 500) }), "home/f", "W/f")
	r.want("W/f", old+"more")
}

func TestAUserWhoMayOnlyWriteLearnsNothing(t *testing.T) {
	r := newRig(t)
	r.put("guard", "ALLOW A/ANN WRITE\n")
	r.configure(func(p *config.Pack) { p.Guard = r.path("guard") })
	text := random(1, 100_000)
	r.put("W/f", text)
	r.put("home/f", text)
	if done := r.copy(plainly, "home/f", "W/"); done.Unchanged != 0 || r.bytes.Load() < 100_000 {
		t.Errorf("%+v, in %d bytes", done, r.bytes.Load())
	}
}

func TestQuota(t *testing.T) {
	inBothVersions(t, func(r *rig) {
		r.configure(func(p *config.Pack) { p.Quota = 3 << 20 })
		wantFull := func(_ transfer.Progress, err error) {
			r.Helper()
			if fault.Code(err) != fault.Full || strings.Count(err.Error(), "pack W is full") != 1 {
				r.Errorf("got %v", err)
			}
		}
		r.put("home/two", random(1, 2<<20))
		r.copy(plainly, "home/two", "W/first")
		wantFull(r.try(plainly, "home/two", "W/second"))
		r.wantNames("W", "first")
		wantFull(r.try(transfer.Options{Stdin: strings.NewReader(random(2, 2<<20))}, "-", "W/second"))
		r.must(transfer.Remove(r.Context(), r.dial, r.places("W/first", "W/second"), transfer.RemoveOptions{Force: true}))
		r.copy(plainly, "home/two", "W/second")

		r.configure(func(p *config.Pack) { p.Quota = 2<<20 + 10*disk.NameCost })
		for i := range 20 {
			r.put(fmt.Sprint("home/empty/", i), "")
		}
		wantFull(r.try(plainly, "home/empty", "W"))
		if names, _ := os.ReadDir(r.path("W/empty")); len(names) < 5 || len(names) > 9 {
			r.Errorf("%d empty files fit", len(names))
		}
	})
}

func TestQuotaHoldsForWritesInPlace(t *testing.T) {
	r := newRig(t)
	r.configure(func(p *config.Pack) { p.Quota = 2 * disk.Page })
	const full = "error{code:CODE_FULL}"
	ask := conversation(t, r.server, "ANN")
	ask(`open{title:"W/f" use:USE_OUT create:true}`, "")
	ask(`write{position:4095} data:"ab"`, "")
	ask(`write{} data:"again"`, "")
	ask(`write{position:1000000} data:"c"`, full)
	ask(`make_folder{title:"W/d"}`, full)
	ask(`open{title:"W/g" use:USE_OUT create:true}`, full)
	ask(`open{title:"W/f" use:USE_OUT truncate:true}`, "")
	ask(`make_folder{title:"W/d"}`, "")
}
