package keeper

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// Measures tells whether running programs' time and memory can be read.
	Measures = false
	// RunsFiles tells whether a program can be started from an open file.
	RunsFiles = false

	adoptsOrphans    = false
	descriptorFolder = "/dev/fd"
	maxRSSUnit       = 1
)

// Executable returns the daemon's program.
func Executable() (string, error) { return os.Executable() }

func becomeKeeper() {}

func prepareChild(*syscall.SysProcAttr) {}

func inheritedPeak() uint64 { return 0 }

func ownNice() int {
	nice, _ := unix.Getpriority(unix.PRIO_PROCESS, 0)
	return nice
}

func setNice(pid, nice int) error { return unix.Setpriority(unix.PRIO_PROCESS, pid, nice) }

func processes() (table []process) {
	rows, _ := unix.SysctlKinfoProcSlice("kern.proc.all")
	for _, row := range rows {
		session, _ := unix.Getsid(int(row.Proc.P_pid))
		table = append(table, process{pid: int(row.Proc.P_pid), parent: int(row.Eproc.Ppid), session: session})
	}
	return table
}
