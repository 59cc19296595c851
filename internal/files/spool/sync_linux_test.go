package spool

import (
	"errors"
	"os"
	"syscall"
	"testing"
)

func TestAFolderThatCannotBeSyncedIsNoFault(t *testing.T) {
	// /proc stands for the network and FUSE file systems that refuse to sync a folder.
	folder, err := os.Open("/proc")
	if err != nil {
		t.Skip(err)
	}
	defer folder.Close()
	if err := folder.Sync(); !errors.Is(err, syscall.EINVAL) {
		t.Skipf("syncing /proc gives %v", err)
	}
	if err := New("/proc", ".record").Sync(); err != nil {
		t.Error(err)
	}
}
