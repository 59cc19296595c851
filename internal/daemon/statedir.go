package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// formatFile holds the version of the state directory's layout. A running
	// daemon keeps it locked.
	formatFile   = "FORMAT"
	formatLine   = "bnad state %d\n"
	stateVersion = 1
)

// openStateDir makes or opens a state directory, and holds it against other
// daemons until the result is closed.
func openStateDir(dir string) (io.Closer, error) {
	// Jobs run as other accounts, which must be able to pass through.
	if err := os.MkdirAll(dir, 0o711); err != nil {
		return nil, fmt.Errorf("state directory: %w; give another --state-dir", err)
	}
	file, err := os.OpenFile(filepath.Join(dir, formatFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("state directory: %w; give another --state-dir", err)
	}
	if err := claimFormat(file); err != nil {
		return nil, errors.Join(fmt.Errorf("state directory %s: %w", dir, err), file.Close())
	}
	return file, nil
}

func claimFormat(file *os.File) error {
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); errors.Is(err, unix.EWOULDBLOCK) {
		return errors.New("another daemon is using it; give each node its own --state-dir")
	} else if err != nil {
		return fmt.Errorf("locking it: %w", err)
	}
	text, err := io.ReadAll(io.LimitReader(file, 100))
	if err != nil {
		return err
	}
	if len(text) == 0 {
		if _, err := fmt.Fprintf(file, formatLine, stateVersion); err != nil {
			return err
		}
		return file.Sync()
	}
	var version int
	if _, err := fmt.Sscanf(strings.TrimSpace(string(text))+"\n", formatLine, &version); err != nil {
		return fmt.Errorf("its %s file was not written by bnad", formatFile)
	}
	if version > stateVersion {
		return fmt.Errorf("it has format %d, from a newer bnad; this one reads up to %d", version, stateVersion)
	}
	return nil
}
