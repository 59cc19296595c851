package client_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/openbna/bna/client"
	"github.com/openbna/bna/internal/testing/testnet"
)

func TestALocalFileNamedAsAFamilyIsNotQueued(t *testing.T) {
	folder := t.TempDir()
	wantError(t, os.WriteFile(filepath.Join(folder, "="), nil, 0o600), nil)
	_, err := testnet.Start(t, "").Client.Queue().Copy(t.Context(), "B:P/", []string{folder}, client.QueueCopyOptions{})
	if wantError(t, err, client.ErrInvalid); !strings.Contains(err.Error(), "the name = stands for a family") {
		t.Error(err)
	}
}
