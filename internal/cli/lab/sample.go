package lab

import (
	"crypto/rand"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strings"

	"github.com/openbna/bna/internal/auth/caller"
)

// The manual's sample network. Host A is node 1, and so on.
var (
	sampleResistances = []int{10, 150, 10, 70, 30}
	sampleLinks       = []struct{ from, to, speed int }{
		{1, 2, 9600}, {2, 3, 9600}, {1, 4, 19200}, {2, 5, 4800}, {3, 5, 9600}, {4, 5, 9600},
	}
)

// sampleSealers seal what passes between them. The other hosts keep to port protocol 1,
// so that captures show the manual's frames.
var sampleSealers = []string{"C", "D"}

func sampleHost(address int) string { return string(rune('A' + address - 1)) }

// writeSample writes the sample network's init files and packs into dir.
func writeSample(dir string) error {
	// The lab's user may run programs at every host, so the lines must keep
	// out the machine's other users.
	password := rand.Text()[:16]
	account := fmt.Sprint(os.Geteuid())
	if me, err := user.Current(); err == nil {
		account = me.Username
	}
	files := map[string]string{
		"bin/hello": "#!/bin/sh\necho \"Hello, ${*:-world}, from process $$.\"\n",
		"bin/sh":    "#!/bin/sh\nexec /bin/sh \"$@\"\n",
	}
	for i := range sampleResistances {
		host := sampleHost(i + 1)
		files[host+initSuffix] = sampleInit(i+1, password, account)
		files[host+".files/welcome.txt"] = "This file lives on host " + host + ".\n"
	}
	for name, text := range files {
		path, mode := filepath.Join(dir, name), os.FileMode(0o600)
		if filepath.Dir(name) == "bin" {
			mode = 0o700
		}
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(text), mode); err != nil {
			return err
		}
	}
	return nil
}

func sampleInit(address int, password, account string) string {
	var text strings.Builder
	add := func(format string, values ...any) { fmt.Fprintf(&text, format+";\n", values...) }
	host := sampleHost(address)
	add("HOSTNAME = %s", host)
	add("LOCALIDENTITY = #%d", address)
	add("NETWORKMAXSEGMENTSIZE = 256")
	if !slices.Contains(sampleSealers, host) {
		add("PORTPROTOCOL = 1")
	}
	add("NODERESISTANCEFACTOR = %d", sampleResistances[address-1])
	for other := 1; other <= len(sampleResistances); other++ {
		if other != address {
			add("ADD HOST %s #%d", sampleHost(other), other)
			add("PASSWORD %s (SEND=%q, EXPECT=%[2]q)", sampleHost(other), password)
		}
		add("ADD USER %s/%s (ALLOW=(ODT, FILES, TASKS, JOBS, TERMINAL), ACCOUNT=%q)", sampleHost(other), caller.OwnUsercode(), account)
	}
	for i, link := range sampleLinks {
		neighbor, keyword := sampleHost(link.to), "DIAL"
		if link.to == address {
			neighbor, keyword = sampleHost(link.from), "LISTEN"
		} else if link.from != address {
			continue
		}
		station := host + "TO" + neighbor
		add(`ADD STATION %s TYPE=BDLCDEDICATED (%s="tcp://127.0.0.1:%d", SPEED=%d)`, station, keyword, 4901+i, link.speed)
		add("ADD CONNECTION PERMANENT WITH %s BY %s", neighbor, station)
	}
	add(`ADD PACK FILES (PATH="%s.files", ACCESS=READWRITE)`, host)
	add(`ADD PACK BIN (PATH="bin", ACCESS=EXECUTE)`)
	add("ENDINIT")
	return text.String()
}
