package caller

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"
	"strings"
	"syscall"

	"github.com/openbna/bna/internal/wire"
)

// FromConn identifies the process at the other end of a Unix socket.
func FromConn(conn syscall.Conn) (Identity, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return Identity{}, err
	}
	var process *Process
	var readErr error
	if err := raw.Control(func(fd uintptr) { process, readErr = peerProcess(int(fd)) }); err != nil || readErr != nil {
		return Identity{}, fmt.Errorf("reading peer credentials: %w", errors.Join(err, readErr))
	}
	return Identity{
		Usercode:   usercodeOf(accountName(process.UID), process.UID),
		Privileged: process.UID == 0 || int(process.UID) == os.Geteuid(),
		Process:    process,
	}, nil
}

// OwnUsercode returns the usercode of the account that runs this process.
func OwnUsercode() string {
	uid := uint32(os.Geteuid())
	return usercodeOf(accountName(uid), uid)
}

func accountName(uid uint32) string {
	account, err := user.LookupId(strconv.FormatUint(uint64(uid), 10))
	if err != nil {
		return ""
	}
	return account.Username
}

// usercodeOf returns an account's usercode. Cutting a long name short could give
// two accounts one usercode, so an account with no usable name goes by its number,
// after a colon, which no account's name can hold. So does one that is named system,
// which would pass for the daemon.
func usercodeOf(account string, uid uint32) string {
	usercode := strings.ToUpper(account)
	if wire.CheckName(usercode) != nil || usercode == System().Usercode {
		return fmt.Sprintf("UID:%d", uid)
	}
	return usercode
}
