package seal

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/openbna/bna/internal/files/spool"
	"github.com/openbna/bna/internal/language/textfile"
	"github.com/openbna/bna/internal/wire"
)

const (
	// KeyFile is the name of the host's key in the state directory.
	KeyFile = "host-key.json"
	// storeVersion is the format of that file and of KnownFile.
	storeVersion = 1
)

// Key is a host's own long-term key.
type Key struct {
	private [32]byte
	public  wire.HostKey
}

// NewKey returns a random key.
func NewKey() Key {
	var private [32]byte
	_, _ = rand.Read(private[:]) // it never fails
	return keyFrom(private)
}

func keyFrom(private [32]byte) Key {
	k, _ := ecdh.X25519().NewPrivateKey(private[:]) // any 32 bytes are a key
	return Key{private: private, public: wire.HostKey(k.PublicKey().Bytes())}
}

// Public returns the half that other hosts pin.
func (k Key) Public() wire.HostKey { return k.public }

// String is the public half, so that printing a key gives nothing away.
func (k Key) String() string { return k.public.String() }

type storedKey struct {
	Version int    `json:"version"`
	Private []byte `json:"private"`
}

// LoadKey returns the key in a state directory, and makes one if there is none. A file
// that cannot be read is never replaced, since other hosts may have pinned its key.
func LoadKey(dir string) (Key, error) {
	path := filepath.Join(dir, KeyFile)
	var stored storedKey
	err := load(path, &stored)
	if errors.Is(err, fs.ErrNotExist) {
		key := NewKey()
		if err := store(path, storedKey{Version: storeVersion, Private: key.private[:]}); err != nil {
			return Key{}, fmt.Errorf("making this host's key: %w", err)
		}
		return key, nil
	}
	if err == nil && len(stored.Private) != len(Key{}.private) {
		err = fmt.Errorf("%s holds no key", path)
	}
	if err != nil {
		return Key{}, fmt.Errorf("reading this host's key: %w", withAdvice(err, "make a new key"))
	}
	return keyFrom([32]byte(stored.Private)), nil
}

var errNewer = errors.New("from a newer bnad")

// withAdvice says what to do about a file that cannot be read. A newer bnad's is sound, and must stay.
func withAdvice(err error, afresh string) error {
	if errors.Is(err, errNewer) {
		return err
	}
	return fmt.Errorf("%w; restore the file, or remove it to %s", err, afresh)
}

// load reads a file of the state directory, if it has the version that store writes.
func load[T any](path string, into *T) error {
	saved, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		// A link to a volume that is not mounted yet must not pass for a first start.
		if target, linkErr := os.Readlink(path); linkErr == nil {
			return fmt.Errorf("%s is a link to %s, which does not exist", path, target)
		}
	}
	if err != nil {
		return err
	}
	decoded, _ := textfile.Decode(saved) // an operator may have edited it; what is not text is damaged
	text := []byte(decoded)
	var header struct{ Version int }
	// The decoder's own errors are left out, since they can quote a private key.
	err = json.Unmarshal(text, &header)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("%s is damaged at line %d", path, 1+strings.Count(decoded[:syntax.Offset], "\n"))
	} else if err == nil && header.Version > storeVersion {
		return fmt.Errorf("%s has format %d, %w; this one reads up to %d", path, header.Version, errNewer, storeVersion)
	}
	if json.Unmarshal(text, into) != nil || header.Version != storeVersion {
		return fmt.Errorf("%s is damaged", path)
	}
	return nil
}

// store replaces a file whole, or not at all. Only its owner may read it.
func store[T any](path string, value T) error {
	text, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return spool.Replace(path, append(text, '\n'))
}
