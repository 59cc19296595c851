package transfer

import (
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/api/hostpb"
	"github.com/openbna/bna/internal/files/fault"
	"github.com/openbna/bna/internal/files/store"
)

// tree returns a folder with empty files of these names. A final slash makes a folder.
func tree(t *testing.T, names ...string) string {
	dir := t.TempDir()
	for _, name := range names {
		folder, file := filepath.Split(dir + "/" + name)
		err := os.MkdirAll(folder, 0o700)
		if err == nil && file != "" {
			err = os.WriteFile(folder+file, nil, 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func copyWithin(t *testing.T, dir, from, to string) (Progress, error) {
	return Copy(t.Context(), Place{Path: filepath.Join(dir, to)}, []Place{{Path: filepath.Join(dir, from)}}, Options{})
}

func TestANameOfAPartialCopyIsLeftOutAloud(t *testing.T) {
	done, err := copyWithin(t, tree(t, "from/f", "from/.g.bnapart"), "from", "to")
	if done.Copied != 1 || err == nil || !strings.Contains(err.Error(), "from/.g.bnapart was left out") {
		t.Errorf("got %+v, %v", done, err)
	}
}

func TestAFolderIsNotCopiedToAFile(t *testing.T) {
	dir := tree(t, "hollow/", "file", "into/hollow/")
	if _, err := copyWithin(t, dir, "hollow", "file"); fault.Code(err) != fault.Exists {
		t.Errorf("to a file: %v", err)
	}
	if _, err := copyWithin(t, dir, "hollow", "into"); err != nil {
		t.Errorf("to a folder that is there: %v", err)
	}
}

func TestTooDeepAFolderCopiesNothing(t *testing.T) {
	done, err := copyWithin(t, tree(t, "d/f", strings.Repeat("d/", store.MaxDepth+1)), "d", "to")
	if done.Copied != 0 || fault.Code(err) != fault.Limit || !strings.Contains(err.Error(), "256 folders deep") {
		t.Errorf("got %+v, %v", done, err)
	}
}

func TestAListSaysWhereItStopped(t *testing.T) {
	dir := tree(t, strings.Repeat("d/", store.MaxDepth)+"f")
	entries, err := List(t.Context(), nil, Place{Path: dir}, ListOptions{Recursive: true})
	if len(entries) != 1+store.MaxDepth || fault.Code(err) != fault.Limit || !strings.Contains(err.Error(), "256 folders deep") {
		t.Errorf("got %d entries, %v", len(entries), err)
	}
}

// scripted is a store that gives the same answers again and again.
type scripted struct {
	answers []*hostpb.Step
	times   int
}

func (scripted) Close() error { return nil }

func (s scripted) Do(_ func(store.Send) error, answer store.Send) error {
	for range s.times {
		if err := sendAll(s.answers)(answer); err != nil {
			return err
		}
	}
	return nil
}

func listScripted(t *testing.T, script scripted) error {
	s := newSide(t.Context(), nil)
	s.stream = script
	_, err := s.list([]Place{{Path: "-"}}, listing(1, false))
	return err
}

func TestAnEndlessListingIsRefused(t *testing.T) {
	if err := listScripted(t, scripted{[]*hostpb.Step{store.Found(&hostpb.Entry{})}, math.MaxInt}); fault.Code(err) != fault.Limit {
		t.Errorf("got %v", err)
	}
}

func TestListedNamesCannotLeadElsewhere(t *testing.T) {
	for name, fine := range map[string]bool{"a/b": true, ".": false, "..": false, "../x": false, "a/../../x": false, "/etc/passwd": false, "a//b": false, "a\x00": false} {
		inner := store.Found(&hostpb.Entry{})
		inner.Name = []byte(name)
		if err := listScripted(t, scripted{[]*hostpb.Step{store.Found(&hostpb.Entry{}), inner}, 1}); (err == nil) != fine {
			t.Errorf("%q: %v", name, err)
		}
	}
	if listScripted(t, scripted{}) == nil {
		t.Error("no answer passed for an empty listing")
	}
}
