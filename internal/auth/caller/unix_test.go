package caller

import (
	"net"
	"os"
	"testing"

	"golang.org/x/net/nettest"
)

func TestFromConnNamesThisProcess(t *testing.T) {
	listener, err := nettest.NewLocalListener("unix")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	conn, err := net.DialUnix("unix", nil, listener.Addr().(*net.UnixAddr))
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	id, err := FromConn(conn)
	if err != nil || !id.Privileged || id.Usercode == "" || id.Process.PID != os.Getpid() {
		t.Errorf("got %+v, %v", id, err)
	}
}

func TestUsercodeOf(t *testing.T) {
	for account, want := range map[string]string{"ann": "ANN", "": "UID:7", "system": "UID:7", "a-very-long-account-name": "UID:7"} {
		if got := usercodeOf(account, 7); got != want {
			t.Errorf("%q: got %q, want %q", account, got, want)
		}
	}
}
