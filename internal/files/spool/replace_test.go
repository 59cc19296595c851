package spool

import (
	"os"
	"path/filepath"
	"testing"
)

func TestReplaceLeavesOnePrivateFileWithTheNewContents(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "key")
	for _, text := range []string{"a long first text", "second"} {
		if err := Replace(path, []byte(text)); err != nil {
			t.Fatal(err)
		}
		if got, _ := os.ReadFile(path); string(got) != text {
			t.Errorf("it holds %q, want %q", got, text)
		}
	}
	names, _ := os.ReadDir(folder)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 || len(names) != 1 {
		t.Errorf("the folder holds %v, and the file is %v: %v", names, info, err)
	}
}
