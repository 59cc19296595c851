package disk

import (
	"os"
	"testing"
)

// ReplaceSync has sync called in place of the system's, until the test ends.
func ReplaceSync(t *testing.T, sync func(*os.File) error) {
	system := syncFile
	t.Cleanup(func() { syncFile = system })
	syncFile = sync
}
