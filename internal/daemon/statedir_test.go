package daemon

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestStateDirFormats(t *testing.T) {
	for text, refusal := range map[string]string{
		"":                 "",
		"bnad state 1\n":   "",
		"bnad state 1\r\n": "",
		"bnad state 2\n":   "newer bnad",
		"something else":   "not written by bnad",
	} {
		dir := t.TempDir()
		file := filepath.Join(dir, formatFile)
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		state, err := openStateDir(dir)
		if err == nil {
			state.Close()
		}
		if (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Errorf("%q: got %v", text, err)
		}
		if after, _ := os.ReadFile(file); string(after) != text && (text != "" || string(after) != "bnad state 1\n") {
			t.Errorf("%q became %q", text, after)
		}
	}
}
