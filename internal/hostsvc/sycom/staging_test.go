package sycom

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFolderOfALaterVersionIsRefused(t *testing.T) {
	for _, name := range []string{"receipts-2", "incoming-2-00"} {
		s := newStaging(t.TempDir(), "R")
		if err := s.prepare(); err != nil {
			t.Fatal(err)
		} else if err := os.WriteFile(filepath.Join(s.folder, name), nil, 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := s.open("00", 1); err == nil || !strings.Contains(err.Error(), "version 2") {
			t.Errorf("beside %s: %v", name, err)
		}
	}
}
